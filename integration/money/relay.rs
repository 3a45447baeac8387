//! A TCP relay that can lose an answer after the server has acted on the request.

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

#[derive(Default)]
struct Plan {
    marker: String,
    to_drop: usize,
    dropped: usize,
}

pub struct Relay {
    pub address: SocketAddr,
    plan: Arc<Mutex<Plan>>,
    _listener: JoinSet<()>,
}

impl Relay {
    pub async fn to(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut relay =
            Self { address: listener.local_addr().unwrap(), plan: Arc::default(), _listener: JoinSet::new() };
        let plan = relay.plan.clone();
        relay._listener.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(carry(client, server, plan.clone()));
            }
        });
        relay
    }

    /// Cuts the connection in place of the answer, for the next `count` requests that contain `marker`.
    pub fn drop_answers(&self, count: usize, marker: &str) {
        let mut plan = self.plan.lock();
        (plan.to_drop, plan.marker) = (count, marker.to_owned());
    }

    pub fn dropped(&self) -> usize {
        self.plan.lock().dropped
    }
}

async fn carry(mut client: TcpStream, server: SocketAddr, plan: Arc<Mutex<Plan>>) -> std::io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    let (mut request, mut answer, mut doomed) = (vec![0; 65_536], vec![0; 65_536], false);
    loop {
        tokio::select! {
            read = client.read(&mut request) => {
                let size @ 1.. = read? else { return Ok(()) };
                doomed = doomed || plan.lock().dooms(&request[..size]);
                server.write_all(&request[..size]).await?;
            }
            read = server.read(&mut answer) => {
                let size @ 1.. = read? else { return Ok(()) };
                if doomed {
                    plan.lock().dropped += 1;
                    return Ok(());
                }
                client.write_all(&answer[..size]).await?;
            }
        }
    }
}

impl Plan {
    fn dooms(&mut self, request: &[u8]) -> bool {
        let dooms = self.to_drop > 0 && String::from_utf8_lossy(request).contains(&self.marker);
        self.to_drop -= usize::from(dooms);
        dooms
    }
}
