//! One party's connections. Whatever it waits for, it serves them all, so large messages cannot deadlock, and a
//! failure anywhere is noticed at once.

use std::collections::BTreeMap;
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use apportion_core::{Error, Meter, Result, Run, refuse};
use serde::Serialize;

use crate::Party;
use crate::frames::{Bytes, Kind, MOST_FRAME_BYTES};
use crate::link::Link;
use crate::ring::{Ring, Words, from_bytes};
use crate::tls::Tls;

const CHUNK_BYTES: usize = 1 << 20;
const MOST_HANDSHAKES: usize = 128;
const PROGRESS_UNITS: u64 = 1 << 40;

/// What one party sent, before encryption.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Traffic {
    /// By recipient: the number of frames, and their bytes.
    pub sent: BTreeMap<String, (u64, u64)>,
    /// How often it had to wait for the others' answer.
    pub rounds: u64,
}

pub(crate) struct Network<'a> {
    pub party: &'a Party,
    /// By the peer's place.
    links: BTreeMap<usize, Link>,
    meter: &'a Meter<'a>,
    reported: u64,
    pub traffic: Traffic,
}

impl Party {
    /// Meets the others, does `work`, and parts from them. If anything fails, they are all told.
    pub(crate) fn session<T>(
        &self,
        listen: Option<&str>,
        run: &Run,
        work: impl FnOnce(&mut Network<'_>) -> Result<T>,
    ) -> Result<(T, Traffic)> {
        run.alone(PROGRESS_UNITS, |meter| {
            let mut network = Network {
                party: self,
                links: BTreeMap::new(),
                meter,
                reported: 0,
                traffic: Traffic::default(),
            };
            let outcome = network
                .meet(listen)
                .and_then(|()| work(&mut network))
                .and_then(|found| network.part().map(|()| found));
            match &outcome {
                Err(error @ (Error::Peer(_) | Error::Limit(_))) if self.place < self.computers() => {
                    network.abort(&error.to_string())
                }
                Err(Error::Peer(reason)) => network.abort(reason),
                // Other errors may quote a secret.
                Err(_) => network.abort("its own message says why"),
                Ok(_) => {}
            }
            Ok((outcome?, network.traffic))
        })
    }
}

impl Network<'_> {
    fn meet(&mut self, listen: Option<&str>) -> Result<()> {
        let party = self.party;
        let tls = Tls::new(self.party)?;
        let started = Instant::now();
        let addresses = &party.settings().addresses;
        let is_computer = party.place < party.computers();
        let listener = addresses.get(party.place).map(|own| {
            let address = listen.unwrap_or(own);
            TcpListener::bind(address)
                .and_then(|found| found.set_nonblocking(true).map(|()| found))
                .map_err(|error| Error::Peer(format!("cannot listen on {address} ({error})")))
        });
        let listener = listener.transpose()?;
        let mut pending = Vec::<Link>::new();
        let mut refusal = String::new();
        let peers: Vec<usize> = (0..if is_computer { party.names.len() } else { party.computers() })
            .filter(|&peer| peer != party.place)
            .collect();
        while let Some(&absent) = peers.iter().find(|peer| !self.links.contains_key(peer)) {
            for (peer, address) in addresses.iter().enumerate().take(party.place) {
                let dial = || {
                    address
                        .to_socket_addrs()
                        .ok()?
                        .find_map(|own| TcpStream::connect_timeout(&own, Duration::from_millis(500)).ok())
                };
                if let Some(Ok(link)) = (!self.links.contains_key(&peer))
                    .then(dial)
                    .flatten()
                    .map(|socket| tls.client(peer).map(|tls| Link::new(socket, tls)))
                    .transpose()?
                {
                    self.admit(peer, link);
                }
            }
            if let Some(Ok((socket, _))) = listener.as_ref().map(TcpListener::accept) {
                pending.drain(..pending.len().saturating_sub(MOST_HANDSHAKES));
                pending.extend(Link::new(socket, tls.server()?));
            }
            // A stranger must not end the run, so a failed handshake is only remembered.
            for mut link in std::mem::take(&mut pending) {
                match (link.pump(), link.tls.is_handshaking(), tls.identify(&link.tls)) {
                    (Ok(_), true, _) => pending.push(link),
                    (Ok(_), false, Some(peer)) if peer > party.place && !self.links.contains_key(&peer) => {
                        self.admit(peer, link)
                    }
                    (Err(reason), false, Some(peer)) => refuse!(Peer, "{}: {reason}", party.names[peer]),
                    (outcome, ..) => {
                        refusal = format!(
                            "; a connection was refused: {}",
                            outcome.err().unwrap_or("its certificate is not expected here".into())
                        )
                    }
                }
            }
            self.pump()?;
            if started.elapsed() > party.timeout() {
                refuse!(
                    Peer,
                    "{} did not join within {} s{refusal}",
                    party.names[absent],
                    party.settings().timeout
                );
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        for peer in peers {
            if *self.message(peer)? != party.greeting() {
                refuse!(
                    Peer,
                    "{} has another version, run or settings; all parties need the same run.json",
                    party.names[peer]
                );
            }
        }
        party.spend()
    }

    fn admit(&mut self, peer: usize, link: Link) {
        self.links.insert(peer, link);
        self.push(peer, Kind::Data, &self.party.greeting());
    }

    /// Nobody has a result until every party has come this far.
    fn part(&mut self) -> Result<()> {
        let computers = self.party.computers();
        let peers = Vec::from_iter(self.links.keys().copied());
        let is_computer = self.party.place < computers;
        if is_computer {
            peers
                .iter()
                .filter(|&&peer| peer >= computers)
                .try_for_each(|&peer| self.expect(peer, Kind::Tick).map(drop))?;
        }
        peers.iter().for_each(|&peer| self.push(peer, if is_computer { Kind::End } else { Kind::Tick }, &[]));
        peers
            .iter()
            .filter(|&&peer| peer < computers)
            .try_for_each(|&peer| self.expect(peer, Kind::End).map(drop))?;
        self.flush()
    }

    fn abort(&mut self, reason: &str) {
        for link in self.links.values_mut() {
            link.abandon();
            link.push(Kind::Abort, reason.as_bytes());
        }
        // Closing at once could discard the reason before it is read.
        let started = Instant::now();
        while !self.links.is_empty() && started.elapsed() < Duration::from_millis(500) {
            self.links.retain(|_, link| link.pump().is_ok());
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Serves every link. Says whether any bytes moved.
    fn pump(&mut self) -> Result<bool> {
        self.meter.advance(0)?;
        let failed = |peer: usize, reason| Error::Peer(format!("{}: {reason}", self.party.names[peer]));
        self.links.iter_mut().try_fold(false, |moved, (&peer, link)| {
            Ok(link.pump().map_err(|reason| failed(peer, reason))? | moved)
        })
    }

    fn wait(&mut self, peer: usize, is_done: impl Fn(&Link) -> bool) -> Result<()> {
        let mut heard = Instant::now();
        while !is_done(&self.links[&peer]) {
            let silence = if self.pump()? {
                heard = Instant::now();
                continue;
            } else {
                heard.elapsed()
            };
            if silence > self.party.timeout() {
                refuse!(
                    Peer,
                    "{} was silent for {} s; if it is only slow, make a run with a longer time-out",
                    self.party.names[peer],
                    self.party.settings().timeout
                );
            }
            std::thread::sleep((silence / 8).clamp(Duration::from_micros(50), Duration::from_millis(10)));
        }
        Ok(())
    }

    /// Waits until all that was pushed has gone.
    pub fn flush(&mut self) -> Result<()> {
        Vec::from_iter(self.links.keys().copied())
            .into_iter()
            .try_for_each(|peer| self.wait(peer, Link::is_flushed))
    }

    pub fn push(&mut self, peer: usize, kind: Kind, content: &[u8]) {
        let tally = self.traffic.sent.entry(self.party.names[peer].clone()).or_default();
        *tally = (tally.0 + 1, tally.1 + 5 + content.len() as u64);
        self.links.get_mut(&peer).expect("it was met").push(kind, content);
    }

    /// Queues bytes whose number the peer knows.
    pub fn send(&mut self, peer: usize, bytes: &[u8]) {
        bytes.chunks(CHUNK_BYTES).for_each(|chunk| self.push(peer, Kind::Data, chunk));
    }

    /// Queues a short message of any length.
    pub fn tell(&mut self, peer: usize, message: &[u8]) -> Result<()> {
        if message.len() > MOST_FRAME_BYTES {
            refuse!(Limit, "the model's names and categories take more than {MOST_FRAME_BYTES} bytes");
        }
        self.push(peer, Kind::Data, message);
        Ok(())
    }

    /// The next frame, past any ticks unless one is wanted.
    pub fn expect(&mut self, peer: usize, wanted: Kind) -> Result<Bytes> {
        loop {
            self.wait(peer, Link::has_frame)?;
            let (kind, content) = self.links.get_mut(&peer).and_then(Link::pop).expect("it was awaited");
            #[cfg(test)]
            let content = crate::tests::received(content);
            match kind {
                _ if kind == wanted => return Ok(content),
                Kind::Tick => {}
                _ => refuse!(Peer, "{} sent a message out of turn", self.party.names[peer]),
            }
        }
    }

    pub fn message(&mut self, peer: usize) -> Result<Bytes> {
        self.expect(peer, Kind::Data)
    }

    /// The one message that all compute parties send.
    pub fn agreed(&mut self) -> Result<Bytes> {
        let first = self.message(0)?;
        for peer in 1..self.party.computers() {
            if self.message(peer)? != first {
                refuse!(Peer, "the compute parties differ in the sizes of the model or the table");
            }
        }
        self.traffic.rounds += 1;
        Ok(first)
    }

    pub fn receive_bytes(&mut self, peer: usize, count: usize) -> Result<Bytes> {
        let mut bytes = Bytes::new(Vec::with_capacity(count));
        while bytes.len() < count {
            let chunk = self.message(peer)?;
            if chunk.len() != CHUNK_BYTES.min(count - bytes.len()) {
                refuse!(
                    Peer,
                    "{} sent a message whose size does not fit the agreed sizes",
                    self.party.names[peer]
                );
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    }

    pub fn receive<R: Ring>(&mut self, peer: usize, count: usize) -> Result<Words<R>> {
        Ok(from_bytes(&self.receive_bytes(peer, count * R::BYTES)?))
    }

    /// Reports the share of the work that is done.
    pub fn progress(&mut self, share: f64) -> Result<()> {
        let units = (share * PROGRESS_UNITS as f64) as u64;
        self.meter.advance(units.saturating_sub(std::mem::replace(&mut self.reported, units)))
    }
}
