//! Makes sure that one process serves a SQLite file, and that the file it serves is still the one at its path.

use std::{
    fs::{File, OpenOptions, TryLockError},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

const IN_USE: &str = "is in use by another Tollgate process. SQLite serves one; use Redis for a fleet";

/// Keep it until the connection is closed: closing any handle to the database drops SQLite's own locks on it.
pub struct Lock {
    /// With no symbolic link in it.
    pub path: PathBuf,
    _held: Vec<Locked>,
}

struct Locked(File);

impl Drop for Locked {
    /// To close it is not enough. A child process that is just being started has a copy, which would keep the lock.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl Lock {
    /// Makes the file if there is none, so that only its owner can read it.
    pub fn take(path: &Path) -> io::Result<Self> {
        if !path.exists() {
            create(path)?;
        }
        let path = path.canonicalize()?;
        let beside = with_suffix(&path, ".lock");
        let named = |error: io::Error| io::Error::other(format!("{}: {error}", beside.display()));
        let mut held = vec![locked(create(&beside).map_err(named)?)?];
        // The file beside it can be deleted, and a hard link has its own. Only on Linux does a lock on the database
        // itself leave SQLite's locks alone.
        if cfg!(target_os = "linux") {
            held.push(locked(File::open(&path)?)?);
        }
        Ok(Self { path, _held: held })
    }

    /// The files that matter as they are now, for when the database has been opened.
    pub fn watch(&self) -> OpenFiles {
        let lock_file = (!cfg!(target_os = "linux")).then_some(".lock");
        let paths = ["", "-wal"].into_iter().chain(lock_file).map(|suffix| with_suffix(&self.path, suffix));
        OpenFiles(paths.filter_map(|path| Some((inode(&path).ok()?, path))).collect())
    }
}

#[derive(Default)]
pub struct OpenFiles(Vec<(u64, PathBuf)>);

impl OpenFiles {
    /// One that has been deleted or replaced. What is written to it is lost, and another process may serve its path.
    pub fn lost(&self) -> Option<&Path> {
        let is_lost = |opened: u64, path| match inode(path) {
            Ok(found) => found != opened,
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        self.0.iter().find(|(opened, path)| is_lost(*opened, path)).map(|(_, path)| path.as_path())
    }
}

fn create(path: &Path) -> io::Result<File> {
    OpenOptions::new().create(true).append(true).mode(0o600).open(path)
}

fn locked(file: File) -> io::Result<Locked> {
    match file.try_lock() {
        Ok(()) => Ok(Locked(file)),
        Err(TryLockError::WouldBlock) => Err(io::Error::other(IN_USE)),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

fn inode(path: &Path) -> io::Result<u64> {
    path.metadata().map(|metadata| metadata.ino())
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_its_handles_does_not_keep_a_dropped_lock() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("tollgate.db");
        let lock = Lock::take(&path).unwrap();
        let _copies: Vec<File> = lock._held.iter().map(|held| held.0.try_clone().unwrap()).collect();
        assert!(Lock::take(&path).is_err());

        drop(lock);

        assert!(Lock::take(&path).is_ok());
    }
}
