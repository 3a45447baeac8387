//! Writes to a terminal or a pipe, and keeps other people's text from controlling it.

use std::io::{self, Write};

pub(super) use crate::telemetry::is_unsafe;

/// Unlike `print!`, it does not panic when the reader has gone, as `head` does.
pub fn print(text: &str) -> Result<(), String> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(format!("cannot write the output: {error}")),
        _ => Ok(()),
    }
}

/// Writes to standard error, line by line.
pub fn print_note(text: &str) {
    for line in text.lines() {
        let _ = writeln!(io::stderr(), "{}", escaped(line));
    }
}

/// Tenants choose their own names and notes. Spelling out control and direction characters keeps
/// such text from moving the cursor, forging a row or reading backwards on a reviewer's terminal.
pub fn escaped(text: &str) -> String {
    text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// Rows of cells, as columns.
pub fn aligned(lines: &[Vec<String>]) -> String {
    let length = |cell: &String| cell.chars().count();
    let width = |column| lines.iter().filter_map(|line| line.get(column)).map(length).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let padded = |line: &Vec<String>| {
        let cells = line.iter().zip(&widths).map(|(cell, width)| cell.clone() + &" ".repeat(width + 2 - length(cell)));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    lines.iter().map(padded).collect()
}

/// `1 route`, `2 routes`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
