//! Prints a CSV download as it arrives, so that its size does not matter.

use std::io::{self, IsTerminal, Write};

use super::client::{ApiError, Download};
use crate::cli::terminal::escaped;

/// Prints whole lines only: a download that breaks off never ends in part of an amount.
pub async fn print(mut download: Download) -> Result<(), ApiError> {
    let mut pending = Vec::new();
    loop {
        let chunk = download.next_chunk().await.map_err(|cause| {
            ApiError::Other(format!("the download broke off: {cause}\nThe list is incomplete. Run the command again."))
        })?;
        let complete = match &chunk {
            Some(chunk) => {
                pending.extend_from_slice(chunk);
                pending.iter().rposition(|byte| *byte == b'\n').map_or(0, |position| position + 1)
            }
            None => pending.len(),
        };
        match write(pending.drain(..complete).as_slice()) {
            Ok(()) if chunk.is_some() => {}
            Ok(()) => return Ok(()),
            // The reader, such as `head`, has all that it wants.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            Err(error) => return Err(ApiError::Other(format!("cannot write the output: {error}"))),
        }
    }
}

fn write(lines: &[u8]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if out.is_terminal() {
        String::from_utf8_lossy(lines).lines().try_for_each(|line| writeln!(out, "{}", escaped(line)))?;
    } else {
        out.write_all(lines)?;
    }
    out.flush()
}
