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

    /// Sending the source runs the script and also loads it.
    pub fn command(&self, send_source: bool) -> Cmd {
        self.command_of_size(send_source, 8, 0)
    }

    /// With room for so many arguments, and so many bytes of them.
    pub fn command_of_size(&self, send_source: bool, arguments: usize, bytes: usize) -> Cmd {
        let mut command = Cmd::with_capacity(arguments, bytes);
        if send_source {
            command.arg("EVAL").arg(self.source)
        } else {
            command.arg("EVALSHA").arg(&self.hash)
        };
        command
    }
}

/// Whether Redis lacks the script whose hash it was given: after a restart, a failover or `SCRIPT FLUSH`.
pub fn is_unknown_script(reply: &RedisResult<Value>) -> bool {
    reply.as_ref().is_err_and(|error| error.kind() == ErrorKind::Server(ServerErrorKind::NoScript))
}
