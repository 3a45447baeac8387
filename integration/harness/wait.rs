//! Waiting without sleeping for a guessed time.

use std::time::{Duration, Instant};

/// How long anything may take before it counts as a hang. Far above any honest delay, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Polls until `holds` is true: `eventually("the hold settles", async || ...).await`.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    let mut pause = Duration::from_millis(5);
    while !holds().await {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_millis(200));
    }
}

/// Awaits `work`, and fails the test instead of hanging with it.
pub async fn within<T>(what: &str, work: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}
