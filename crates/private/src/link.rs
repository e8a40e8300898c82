//! Frames over one TLS connection that never blocks.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;

use crate::frames::{Arriving, Bytes, Kind, framed};

/// Reading pauses while so many bytes wait to be taken.
const MOST_WAITING: usize = 1 << 26;

pub(crate) struct Link {
    socket: TcpStream,
    pub tls: rustls::Connection,
    /// With how much of the first has gone.
    outbox: (VecDeque<Bytes>, usize),
    arriving: Arriving,
    inbox: VecDeque<(Kind, Bytes)>,
    waiting: usize,
    /// Whether either side has said that the run is over, so that the connection may close.
    pub has_ended: bool,
    /// Why it broke. The reason comes only once, and may come during the handshake.
    failure: Option<String>,
}

/// Zero bytes, if `outcome` is only that the socket is not ready.
fn unless_blocked(outcome: io::Result<usize>) -> io::Result<usize> {
    match outcome {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(0),
        other => other,
    }
}

impl Link {
    pub fn new(socket: TcpStream, tls: rustls::Connection) -> io::Result<Self> {
        socket.set_nonblocking(true).and(socket.set_nodelay(true))?;
        Ok(Self {
            socket,
            tls,
            outbox: Default::default(),
            arriving: Default::default(),
            inbox: VecDeque::new(),
            waiting: 0,
            has_ended: false,
            failure: None,
        })
    }

    pub fn push(&mut self, kind: Kind, content: &[u8]) {
        self.has_ended |= kind == Kind::End;
        self.outbox.0.push_back(framed(kind, content));
    }

    /// Drops the frames that have not started to go.
    pub fn abandon(&mut self) {
        self.outbox.0.truncate(usize::from(self.outbox.1 > 0));
    }

    pub fn pop(&mut self) -> Option<(Kind, Bytes)> {
        self.inbox.pop_front().inspect(|frame| self.waiting -= 64 + frame.1.len())
    }

    pub fn has_frame(&self) -> bool {
        !self.inbox.is_empty()
    }

    pub fn is_flushed(&self) -> bool {
        self.outbox.0.is_empty() && !self.tls.wants_write()
    }

    /// Moves what can be moved now, and says whether anything was.
    pub fn pump(&mut self) -> Result<bool, String> {
        match &self.failure {
            Some(reason) => Err(reason.clone()),
            None => self.transfer().inspect_err(|reason| self.failure = Some(reason.clone())),
        }
    }

    fn transfer(&mut self) -> Result<bool, String> {
        let mut moved = 0;
        let outcome = self.read(&mut moved).and_then(|()| self.write(&mut moved));
        match outcome.as_ref().map_err(io::Error::kind) {
            Ok(()) => Ok(moved > 0),
            Err(ErrorKind::InvalidData | ErrorKind::Other) => {
                outcome.map(|()| false).map_err(|error| error.to_string())
            }
            Err(_) if self.has_ended => {
                self.outbox.0.clear();
                Ok(false)
            }
            Err(_) if self.arriving.has_started() => {
                Err("the connection was lost in the middle of a frame".into())
            }
            Err(_) => Err("the connection was lost".into()),
        }
    }

    fn write(&mut self, moved: &mut usize) -> io::Result<()> {
        loop {
            let (frames, sent) = &mut self.outbox;
            if let Some(frame) = frames.front().filter(|_| !self.tls.is_handshaking()) {
                *sent += self.tls.writer().write(&frame[*sent..])?;
                if *sent == frame.len() {
                    (_, *sent) = (frames.pop_front(), 0);
                }
            }
            match self
                .tls
                .wants_write()
                .then(|| unless_blocked(self.tls.write_tls(&mut self.socket)))
                .transpose()?
            {
                None | Some(0) => return Ok(()),
                Some(count) => *moved += count,
            }
        }
    }

    fn read(&mut self, moved: &mut usize) -> io::Result<()> {
        while self.waiting < MOST_WAITING {
            let count = unless_blocked(self.tls.reader().read(self.arriving.room()))?;
            if count > 0 {
                if let Some((kind, content)) = self.arriving.advance(count)? {
                    self.waiting += 64 + content.len();
                    self.has_ended |= kind == Kind::End;
                    self.inbox.push_back((kind, content));
                }
                continue;
            }
            match unless_blocked(self.tls.read_tls(&mut self.socket))? {
                0 => break,
                count => *moved += count,
            }
            if let Err(error) = self.tls.process_new_packets() {
                // The alert tells the peer why.
                let _ = self.tls.write_tls(&mut self.socket);
                return Err(io::Error::other(format!(
                    "TLS failed ({error}); check that both sides have the certificates of one `private init`"
                )));
            }
        }
        Ok(())
    }
}
