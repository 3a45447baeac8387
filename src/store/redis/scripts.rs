//! The Lua scripts.

use std::sync::LazyLock;

use redis::Cmd;

pub struct Script {
    source: &'static str,
    hash: String,
}

pub static APPLY: LazyLock<Script> =
    LazyLock::new(|| Script::new(concat!(include_str!("rate.lua"), include_str!("apply.lua"))));
pub static PRUNE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("prune.lua")));

impl Script {
    fn new(source: &'static str) -> Self {
        Self { source, hash: redis::Script::new(source).get_hash().to_owned() }
    }

    /// Sending the source runs the script and also loads it, on whichever node owns the keys.
    pub fn command(&self, send_source: bool) -> Cmd {
        let mut command = Cmd::with_capacity(64, 4096);
        if send_source {
            command.arg("EVAL").arg(self.source)
        } else {
            command.arg("EVALSHA").arg(&self.hash)
        };
        command
    }
}
