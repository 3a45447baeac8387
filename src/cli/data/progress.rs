//! Progress on standard error. Nothing is drawn unless that is a terminal, and the line is cleared when it is dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// For one long step that cannot be counted.
pub fn spinner(doing: &'static str) -> ProgressBar {
    start(ProgressBar::new_spinner(), doing, "{spinner} {msg} ({elapsed})")
}

/// For records whose number is not known beforehand.
pub fn counter(doing: &'static str) -> ProgressBar {
    start(ProgressBar::new_spinner(), doing, "{spinner} {msg}: {human_pos} records ({elapsed})")
}

pub fn bar(doing: &'static str, records: usize) -> ProgressBar {
    start(ProgressBar::new(records as u64), doing, "{msg} [{bar:30}] {human_pos} of {human_len} records ({eta} left)")
}

fn start(bar: ProgressBar, doing: &'static str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    let style = style.progress_chars("=> ").tick_chars("|/-\\ ");
    let bar = bar.with_style(style).with_message(doing).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.tick();
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar
}
