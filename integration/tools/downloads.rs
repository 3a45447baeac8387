//! `tollgate admin payments --csv` prints rows as they arrive. A mock plays a gateway that is slow, or breaks off.

use std::io;

use axum::body::Body;
use futures::{StreamExt, stream};

use crate::harness::*;

/// Starts a download whose first part ends inside a row. The rest, or else a broken connection, waits for the latch.
async fn download(rest: Option<&'static str>, latch: &Latch) -> (Upstream, Process) {
    let (mock, latch) = (Upstream::start().await, latch.clone());
    mock.answer(move |_| {
        let latch = latch.clone();
        let later = stream::once(async move {
            latch.released().await;
            rest.ok_or_else(|| io::Error::other("it broke off"))
        });
        Answer::body(200, "text/csv", Body::from_stream(stream::iter([Ok("id,amount\na,10\nb,2")]).chain(later)))
    });
    let arguments = ["admin", "payments", "shop", "--csv", "--url", &mock.live_url(), "--token", ADMIN_TOKEN];
    let process = Process::spawn(tollgate().args(arguments));
    (mock, process)
}

#[tokio::test]
async fn rows_are_printed_before_the_download_ends() {
    let latch = Latch::default();
    let (_mock, process) = download(Some("50\n"), &latch).await;

    process.line_with("a,10").await;
    latch.release();

    assert_eq!(process.finish().await.succeeded().stdout, "id,amount\na,10\nb,250\n");
}

#[tokio::test]
async fn a_download_that_breaks_off_fails_and_prints_no_part_of_a_row() {
    let latch = Latch::default();
    let (_mock, process) = download(None, &latch).await;

    process.line_with("a,10").await;
    latch.release();

    let ended = process.finish().await;
    assert_eq!((ended.status.code(), ended.stdout.as_str()), (Some(1), "id,amount\na,10\n"));
    assert!(ended.stderr.contains("The list is incomplete"), "{ended:?}");
}
