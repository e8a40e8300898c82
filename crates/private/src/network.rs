//! One party's connections. Whatever it waits for, it serves them all, so large messages cannot deadlock, and a
//! failure anywhere is noticed at once.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use apportion_core::{Error, Meter, Result, Run, refuse};
use serde::Serialize;

use crate::Party;
use crate::frames::{Bytes, Kind, MOST_FRAME_BYTES};
use crate::link::Link;
use crate::meeting::Meeting;
use crate::ring::{Ring, Words, from_bytes};

const CHUNK_BYTES: usize = 1 << 20;
const PROGRESS_UNITS: u64 = 1 << 40;
/// A party that stops looks so long for those who have not come yet, to spare them the wait for the time-out.
const GRACE: Duration = Duration::from_secs(5);
/// Any reason of an owner's own may quote a secret.
const NO_REASON: &str = "its own message says why";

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
        self.check_unused().map_err(|error| self.decline(error, listen, run))?;
        self.check_folder()?;
        let mut meeting = Meeting::open(self, listen)?;
        run.alone(PROGRESS_UNITS, |meter| {
            let mut network = Network::new(self, meter);
            let outcome = network
                .meet(&mut meeting)
                .and_then(|()| work(&mut network))
                .and_then(|answer| network.part().map(|()| answer));
            if let Err(error) = &outcome {
                // Only a compute party is looked for by others.
                let awaits_absent = self.place < self.computers() && meeting.check_time().is_ok();
                network.abort(&self.public_reason(error), awaits_absent.then_some(&mut meeting));
            }
            Ok((outcome?, network.traffic))
        })
    }

    /// Tells the others that this party will not take part, and gives the `error` back.
    pub(crate) fn decline(&self, error: Error, listen: Option<&str>, run: &Run) -> Error {
        if !matches!(error, Error::Cancelled)
            && let Ok(mut meeting) = Meeting::open(self, listen)
        {
            let _ = run.alone(1, |meter| {
                Network::new(self, meter).abort(&self.public_reason(&error), Some(&mut meeting));
                Ok(())
            });
        }
        error
    }

    fn public_reason(&self, error: &Error) -> String {
        match error {
            Error::Peer(reason) => reason.clone(),
            Error::Limit(reason) if self.place < self.computers() => reason.clone(),
            _ => NO_REASON.into(),
        }
    }
}

impl<'a> Network<'a> {
    fn new(party: &'a Party, meter: &'a Meter<'a>) -> Self {
        Self { party, links: BTreeMap::new(), meter, reported: 0, traffic: Traffic::default() }
    }

    fn meet(&mut self, meeting: &mut Meeting<'_>) -> Result<()> {
        let greeting = self.party.greeting();
        while !meeting.is_complete() {
            for (peer, link) in meeting.gather()? {
                self.links.insert(peer, link);
                self.push(peer, Kind::Data, &greeting);
            }
            self.pump()?;
            meeting.check_time()?;
            std::thread::sleep(Duration::from_millis(2));
        }
        for peer in Vec::from_iter(self.links.keys().copied()) {
            if *self.message(peer)? != greeting {
                refuse!(
                    Peer,
                    "{} has another version, run or settings; all parties need the same run.json",
                    self.party.names[peer]
                );
            }
        }
        Ok(())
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

    /// Tells the peers that are here, and those that `meeting` still finds.
    fn abort(&mut self, reason: &str, mut meeting: Option<&mut Meeting<'_>>) {
        for link in self.links.values_mut() {
            link.abandon();
            link.push(Kind::Abort, reason.as_bytes());
        }
        let started = Instant::now();
        let mut last_told = started;
        loop {
            let is_patient =
                started.elapsed() < GRACE.min(self.party.timeout()) && self.meter.advance(0).is_ok();
            meeting = meeting.filter(|meeting| is_patient && !meeting.is_complete());
            for (peer, mut link) in
                meeting.iter_mut().flat_map(|meeting| meeting.gather().unwrap_or_default())
            {
                link.push(Kind::Abort, reason.as_bytes());
                self.links.insert(peer, link);
                last_told = Instant::now();
            }
            // Closing at once could discard the reason before it is read.
            self.links.retain(|_, link| link.pump().is_ok());
            if meeting.is_none()
                && (self.links.is_empty() || last_told.elapsed() > Duration::from_millis(500))
            {
                return;
            }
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
        #[cfg(test)]
        crate::tests::note_sent(peer, kind, content.len());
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
