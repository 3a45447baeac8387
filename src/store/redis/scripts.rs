//! The Lua scripts.

use std::sync::LazyLock;

use redis::{Cmd, ErrorKind, RedisResult, ServerErrorKind, Value};

pub struct Script {
    source: &'static str,
    hash: String,
}

pub static APPLY: LazyLock<Script> = LazyLock::new(|| {
    Script::new(concat!(include_str!("full.lua"), include_str!("rate.lua"), include_str!("apply.lua")))
});
pub static BEAT: LazyLock<Script> =
    LazyLock::new(|| Script::new(concat!(include_str!("full.lua"), include_str!("beat.lua"))));
pub static PRUNE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("prune.lua")));
pub static RAISE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("raise.lua")));

impl Script {
    fn new(source: &'static str) -> Self {
        Self { source, hash: redis::Script::new(source).get_hash().to_owned() }
    }

    /// With its source.
    pub fn command(&self) -> Cmd {
        let mut command = Cmd::new();
        self.begin(&mut command, true);
        command
    }

    /// Sending the source runs the script and also loads it.
    pub fn begin(&self, command: &mut Cmd, send_source: bool) {
        command.arg(if send_source { ["EVAL", self.source] } else { ["EVALSHA", &self.hash] }.as_slice());
    }
}

/// Whether Redis lacks the script whose hash it was given: after a restart, a failover or `SCRIPT FLUSH`.
pub fn is_unknown_script(reply: &RedisResult<Value>) -> bool {
    reply.as_ref().is_err_and(|error| error.kind() == ErrorKind::Server(ServerErrorKind::NoScript))
}
