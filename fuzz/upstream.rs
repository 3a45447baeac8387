//! An upstream on loopback that records requests, and gives each the answer that it was told to.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    mem,
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use crate::message::Message;

pub struct Upstream {
    pub address: SocketAddr,
    answer: Mutex<Message>,
    seen: Mutex<Vec<Message>>,
}

impl Upstream {
    pub fn start() -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let answer = Message::of_template("HTTP/1.1 200 OK\nContent-Type: application/json\n\n{\"amount\": 5}");
        let upstream =
            Arc::new(Self { address: listener.local_addr().unwrap(), answer: answer.into(), seen: Mutex::default() });
        let serving = Arc::clone(&upstream);
        // The gateway may hang up at any point.
        thread::spawn(move || listener.incoming().flatten().for_each(|stream| drop(serving.serve(&stream))));
        upstream
    }

    pub fn answer_with(&self, answer: Message) {
        *self.answer.lock().unwrap() = answer;
    }

    pub fn was_called(&self) -> bool {
        !self.seen.lock().unwrap().is_empty()
    }

    /// The requests since the last call.
    pub fn take_seen(&self) -> Vec<Message> {
        mem::take(&mut self.seen.lock().unwrap())
    }

    fn serve(&self, mut stream: &TcpStream) -> io::Result<()> {
        stream.set_read_timeout(Some(Duration::from_secs(2)))?;
        let (mut reader, mut head) = (BufReader::new(stream), String::new());
        while !head.ends_with("\r\n\r\n") {
            if reader.read_line(&mut head)? == 0 {
                return Ok(());
            }
        }
        let mut request = Message::parse(&head, "\r\n");
        let length = request.values("content-length").next().map_or(0, |length| length.parse().unwrap());
        reader.take(length).read_to_string(&mut request.body)?;

        // A 401 makes the gateway drop its OAuth 2 token, and fetch another for the next request.
        let answer = match request.second_word() {
            "/oauth" => Message::of_template("HTTP/1.1 401 Unauthorized"),
            _ => self.answer.lock().unwrap().clone(),
        };
        self.seen.lock().unwrap().push(request);
        stream.write_all(answer.on_the_wire().as_bytes())
    }
}
