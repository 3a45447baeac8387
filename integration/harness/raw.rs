//! A bare TCP connection, for requests that a well-behaved client would repair or refuse to send.

use std::net::SocketAddr;

use http::{HeaderMap, HeaderName};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::{Reply, within};

pub struct Raw(pub BufReader<TcpStream>);

impl Raw {
    pub async fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    /// The text of an HTTP/1.1 request with a sized body: `Raw::request("GET /a", &["X-A: 1"], "")`.
    pub fn request(method_and_target: &str, headers: &[&str], body: &str) -> String {
        let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        let length = if body.is_empty() { String::new() } else { format!("Content-Length: {}\r\n", body.len()) };
        format!("{method_and_target} HTTP/1.1\r\nHost: gateway.test\r\n{headers}{length}\r\n{body}")
    }

    /// A peer may answer and close before reading it all, so a failed write is left for `reply` to show.
    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        within("the peer to read", self.0.write_all(bytes.as_ref())).await.ok();
    }

    /// The next answer, a 1xx included, or `None` if the peer closed first. Not for HEAD.
    pub async fn reply(&mut self) -> Option<Reply> {
        within("an answer", self.read_reply()).await
    }

    async fn read_reply(&mut self) -> Option<Reply> {
        let status = self.line().await?.split(' ').nth(1)?.parse().ok()?;
        let headers = self.fields().await?;
        let mut body = Vec::new();
        if headers.contains_key("transfer-encoding") {
            while let size @ 1.. = usize::from_str_radix(&self.line().await?, 16).ok()? {
                body.extend(self.exactly(size).await?);
                self.line().await?;
            }
            self.fields().await?;
        } else if let Some(length) = headers.get("content-length") {
            body = self.exactly(length.to_str().ok()?.parse().ok()?).await?;
        } else if !matches!(status, 100..200 | 204 | 304) {
            self.0.read_to_end(&mut body).await.ok()?;
        }
        Some(Reply { status, headers, body: body.into() })
    }

    async fn fields(&mut self) -> Option<HeaderMap> {
        let mut fields = HeaderMap::new();
        while let Some((name, value)) = self.line().await?.split_once(':') {
            fields.append(name.parse::<HeaderName>().unwrap(), value.trim().parse().unwrap());
        }
        Some(fields)
    }

    async fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        (self.0.read_line(&mut line).await.ok()? > 0).then(|| line.trim_end().to_owned())
    }

    async fn exactly(&mut self, length: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).await.ok().map(|_| bytes)
    }
}
