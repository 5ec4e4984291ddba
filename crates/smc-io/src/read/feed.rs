//! A source that is read on a thread of its own, so that a wait for it can be ended.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use super::Source;

pub(super) struct Feed {
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
    stop: Arc<AtomicBool>,
}

impl Feed {
    /// The thread ends with the source, or at its first bytes after the feed is dropped.
    pub fn start(source: Source, stop: Arc<AtomicBool>) -> io::Result<Self> {
        let (sender, pieces) = mpsc::sync_channel(1);
        let pump = move || {
            let mut reader = match source.open() {
                Ok(reader) => reader,
                Err(error) => return drop(sender.send(Err(io::Error::other(error)))),
            };
            let mut buffer = vec![0; 1 << 16];
            loop {
                let piece = match reader.read(&mut buffer) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    count => count.map(|count| buffer[..count].to_vec()),
                };
                if sender.send(piece).is_err() {
                    return;
                }
            }
        };
        std::thread::Builder::new().spawn(pump)?;
        Ok(Self { pieces, piece: Cursor::default(), stop })
    }
}

impl Read for Feed {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        while self.piece.position() == self.piece.get_ref().len() as u64 {
            match self.pieces.recv_timeout(Duration::from_millis(20)) {
                Ok(piece) => self.piece = Cursor::new(piece?),
                Err(_) if self.stop.load(Relaxed) => {
                    return Err(io::Error::other("the wait was ended"));
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
            }
        }
        self.piece.read(output)
    }
}
