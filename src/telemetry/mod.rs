//! What the gateway tells its operators: metrics, and JSON log lines.

mod log;
mod metrics;

pub use log::{Logger, log_line};
pub use metrics::{METRICS, Metrics};
