//! A stopped wall clock, given to a gateway by libfaketime. The store's own clock, and timeouts, run on.

use std::path::PathBuf;

use chrono::DateTime;
use tempfile::TempDir;

use super::{Setup, jwt};

pub struct Clock(TempDir);

impl Clock {
    /// It starts at the real time, so that the tests' session tokens are valid.
    pub fn stopped_now() -> Self {
        let clock = Self(TempDir::new().unwrap());
        clock.set_seconds(jwt::now());
        clock
    }

    /// `time` is in RFC 3339.
    pub fn set(&self, time: &str) {
        self.set_seconds(DateTime::parse_from_rfc3339(time).unwrap().timestamp());
    }

    pub fn advance(&self, seconds: i64) {
        let now: i64 = std::fs::read_to_string(self.0.path().join("now")).unwrap().parse().unwrap();
        self.set_seconds(now + seconds);
    }

    fn set_seconds(&self, seconds: i64) {
        let draft = self.0.path().join("draft");
        std::fs::write(&draft, seconds.to_string()).unwrap();
        std::fs::rename(draft, self.0.path().join("now")).unwrap();
    }

    pub fn install(&self, setup: Setup) -> Setup {
        let mut folders = std::fs::read_dir("/usr/lib").unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>();
        folders.extend(["/usr/lib", "/usr/lib64"].map(PathBuf::from));
        let library =
            folders.iter().map(|folder| folder.join("faketime/libfaketimeMT.so.1")).find(|path| path.exists());
        setup
            .env("LD_PRELOAD", library.expect("libfaketime is missing: run `make setup`").to_str().unwrap())
            .env("FAKETIME_TIMESTAMP_FILE", self.0.path().join("now").to_str().unwrap())
            .env("FAKETIME_FMT", "%s")
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
            // Nine hours ahead, so that a local date differs from the UTC one around midnight.
            .env("TZ", "Asia/Tokyo")
    }
}
