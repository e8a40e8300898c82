//! Finding the other parties: dialling the compute parties that come earlier, and answering whoever comes later.

use std::collections::BTreeSet;
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use apportion_core::{Error, Result, refuse};

use crate::Party;
use crate::link::Link;
use crate::tls::Tls;

const MOST_HANDSHAKES: usize = 128;

pub(crate) struct Meeting<'a> {
    party: &'a Party,
    tls: Tls<'a>,
    listener: Option<TcpListener>,
    /// Connections whose handshake is under way.
    pending: Vec<Link>,
    /// The peers that have not been met.
    absent: BTreeSet<usize>,
    /// Why the latest stranger was turned away, as a clause.
    refusal: String,
    started: Instant,
}

impl<'a> Meeting<'a> {
    /// Reads the key and binds the address, neither of which any other party notices.
    pub fn open(party: &'a Party, listen: Option<&str>) -> Result<Self> {
        let tls = Tls::new(party)?;
        let bind = |agreed: &String| {
            let address = listen.unwrap_or(agreed);
            TcpListener::bind(address)
                .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
                .map_err(|error| Error::Peer(format!("cannot listen on {address} ({error})")))
        };
        let listener = party.settings().addresses.get(party.place).map(bind).transpose()?;
        let peers = 0..if listener.is_some() { party.names.len() } else { party.computers() };
        Ok(Self {
            party,
            tls,
            listener,
            pending: Vec::new(),
            absent: peers.filter(|&peer| peer != party.place).collect(),
            refusal: String::new(),
            started: Instant::now(),
        })
    }

    pub fn is_complete(&self) -> bool {
        self.absent.is_empty()
    }

    /// Fails once somebody has been awaited for too long.
    pub fn check_time(&self) -> Result<()> {
        match self.absent.first().filter(|_| self.started.elapsed() > self.party.timeout()) {
            Some(&absent) => refuse!(
                Peer,
                "{} did not join within {} s{}",
                self.party.names[absent],
                self.party.settings().timeout,
                self.refusal
            ),
            None => Ok(()),
        }
    }

    /// Tries once for each absent peer, and gives those that were reached.
    pub fn gather(&mut self) -> Result<Vec<(usize, Link)>> {
        let mut met = Vec::new();
        for (peer, address) in self.party.settings().addresses.iter().enumerate().take(self.party.place) {
            if self.absent.contains(&peer)
                && let Some(socket) = dial(address)
                && let Ok(link) = Link::new(socket, self.tls.client(peer)?)
            {
                self.absent.remove(&peer);
                met.push((peer, link));
            }
        }
        if let Some(Ok((socket, _))) = self.listener.as_ref().map(TcpListener::accept) {
            self.pending.drain(..self.pending.len().saturating_sub(MOST_HANDSHAKES));
            self.pending.extend(Link::new(socket, self.tls.server()?));
        }
        // A stranger must not end the run, so a failed handshake is only remembered.
        for mut link in std::mem::take(&mut self.pending) {
            match (link.pump(), link.tls.is_handshaking(), self.tls.identify(&link.tls)) {
                (Ok(_), true, _) => self.pending.push(link),
                (_, false, Some(peer)) if peer > self.party.place && self.absent.remove(&peer) => {
                    met.push((peer, link))
                }
                (outcome, ..) => {
                    let reason = outcome.err().unwrap_or("its certificate is not expected here".into());
                    self.refusal = format!("; a connection was refused: {reason}");
                }
            }
        }
        Ok(met)
    }
}

fn dial(address: &str) -> Option<TcpStream> {
    let connect = |address| TcpStream::connect_timeout(&address, Duration::from_millis(500)).ok();
    address.to_socket_addrs().ok()?.find_map(connect)
}
