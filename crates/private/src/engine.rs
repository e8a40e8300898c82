//! Arithmetic on additive shares.
//!
//! To multiply, each factor is opened under a random mask, and the dealer supplies shares of the masks' product.
//! The dealer runs the very same program as the compute parties, on zeros. It knows every party's stream of random
//! shares, and sends the last party whatever corrects their sum. So it stays in step, and never sees an input.

use apportion_core::Result;

use crate::frames::Kind;
use crate::network::Network;
use crate::ring::{
    Bits, Ring, SEED_BYTES, Stream, Wide, Words, bit, entropy, from_bytes, join, tabulate, to_bytes, zeros,
    zip,
};

/// A secret as a public value and a share of the mask that hides it. The dealer holds the whole mask.
pub(crate) struct Masked<R: Ring> {
    public: Words<R>,
    mask: Words<R>,
}

impl<R: Ring> Masked<R> {
    /// The result of a linear map.
    pub fn map(&self, linear: impl Fn(&[R]) -> Words<R>) -> Self {
        Self { public: linear(&self.public), mask: linear(&self.mask) }
    }

    /// This list, then another.
    pub fn followed_by(self, other: &Self) -> Self {
        Self { public: join(&[&self.public, &other.public]), mask: join(&[&self.mask, &other.mask]) }
    }
}

pub(crate) struct Engine<'n, 'a> {
    pub network: &'n mut Network<'a>,
    /// A compute party has its own, and the dealer has all.
    streams: Vec<Stream>,
    place: usize,
    last: usize,
}

impl<'n, 'a> Engine<'n, 'a> {
    pub fn new(network: &'n mut Network<'a>) -> Result<Self> {
        let place = network.party.place;
        let dealer = network.party.dealer();
        let last = network.party.computers() - 1;
        let mut streams = Vec::new();
        if place == dealer {
            for peer in 0..=last {
                let seed = entropy(SEED_BYTES)?;
                network.send(peer, &seed);
                streams.push(Stream::new(&seed));
            }
        } else {
            streams.push(Stream::new(&network.receive_bytes(dealer, SEED_BYTES)?));
        }
        Ok(Self { network, streams, place, last })
    }

    pub fn is_dealer(&self) -> bool {
        self.place > self.last
    }

    /// This party's share of a public number.
    pub fn constant<R: Ring>(&self, number: i128) -> R {
        R::of(if self.place == 0 { number } else { 0 })
    }

    /// This party's share of what an owner has split. `fetch` gives its message, of so many bytes.
    pub fn input<R: Ring>(
        &mut self,
        count: usize,
        fetch: impl FnOnce(&mut Network<'a>, usize) -> Result<crate::frames::Bytes>,
    ) -> Result<Words<R>> {
        Ok(match self.place.cmp(&self.last) {
            std::cmp::Ordering::Less => Stream::new(&fetch(self.network, SEED_BYTES)?).take(count),
            std::cmp::Ordering::Equal => from_bytes(&fetch(self.network, count * R::BYTES)?),
            std::cmp::Ordering::Greater => zeros(count),
        })
    }

    fn random<R: Ring>(&mut self, count: usize) -> Words<R> {
        self.streams
            .iter_mut()
            .map(|stream| stream.take(count))
            .reduce(|sum, own| zip(&sum, &own, R::add))
            .expect("there is a stream")
    }

    /// Shares of what the dealer works out from the masks.
    fn dealt<R: Ring>(&mut self, count: usize, value: impl FnOnce() -> Words<R>) -> Result<Words<R>> {
        if self.is_dealer() {
            let rest = self.streams[..self.last]
                .iter_mut()
                .fold(value(), |rest, stream| zip(&rest, &stream.take(count), R::sub));
            self.network.send(self.last, &to_bytes(&rest));
            return self.network.flush().map(|()| zeros(count));
        }
        if self.place == self.last {
            self.network.receive(self.network.party.dealer(), count)
        } else {
            Ok(self.random(count))
        }
    }

    /// Reveals a secret to the compute parties. Only masked ones ever are.
    fn open<R: Ring>(&mut self, shares: Words<R>) -> Result<Words<R>> {
        self.network.traffic.rounds += 1;
        let place = self.place;
        let others = 0..self.last + 1;
        if self.is_dealer() {
            return others
                .into_iter()
                .try_for_each(|peer| self.network.expect(peer, Kind::Tick).map(drop))
                .map(|()| shares);
        }
        let bytes = to_bytes(&shares);
        let mut others = others.filter(move |&peer| peer != place);
        (self.last + 1..self.network.party.names.len())
            .for_each(|peer| self.network.push(peer, Kind::Tick, &[]));
        others.clone().for_each(|peer| self.network.send(peer, &bytes));
        let opened = others.try_fold(shares, |sum, peer| {
            self.network.receive(peer, sum.len()).map(|own| zip(&sum, &own, R::add))
        })?;
        #[cfg(test)]
        crate::tests::note_opened(&to_bytes(&opened));
        self.network.flush().map(|()| opened)
    }

    /// Masks several secrets in one round.
    pub fn mask<R: Ring, const N: usize>(&mut self, secrets: [&[R]; N]) -> Result<[Masked<R>; N]> {
        let all = join(&secrets);
        let mut end = 0;
        let mask = self.random(all.len());
        let whole = Masked { public: self.open(zip(&all, &mask, R::sub))?, mask };
        Ok(secrets.map(|own| {
            end += own.len();
            whole.map(|all| join(&[&all[end - own.len()..end]]))
        }))
    }

    /// Plain shares of a masked secret.
    pub fn shares<R: Ring>(&self, secret: &Masked<R>) -> Words<R> {
        zip(&secret.mask, &secret.public, |mask, public| if self.place == 0 { mask + public } else { mask })
    }

    /// Shares of `form`, which must be linear in each of its arguments, and add its result to the `count` sums.
    pub fn bilinear<R: Ring>(
        &mut self,
        a: &Masked<R>,
        b: &Masked<R>,
        count: usize,
        form: impl Fn(&[R], &[R], &mut [R]),
    ) -> Result<Words<R>> {
        let mut sums = zeros(count);
        if self.is_dealer() {
            form(&a.mask, &b.mask, &mut sums);
            return self.dealt(count, || sums);
        }
        form(&a.mask, &b.public, &mut sums);
        form(&a.public, &self.shares(b), &mut sums);
        Ok(zip(&sums, &self.dealt(count, || zeros(0))?, R::add))
    }

    /// Element by element, where `b` is repeated if it is shorter.
    pub fn times<R: Ring>(&mut self, a: &Masked<R>, b: &Masked<R>) -> Result<Words<R>> {
        self.bilinear(a, b, a.mask.len(), |a, b, sums| {
            for (sums, a) in sums.chunks_mut(b.len()).zip(a.chunks(b.len())) {
                sums.iter_mut().zip(a).zip(b).for_each(|((sum, &a), &b)| *sum = *sum + a * b);
            }
        })
    }

    pub fn multiply<R: Ring>(&mut self, a: &[R], b: &[R]) -> Result<Words<R>> {
        let [a, b] = self.mask([a, b])?;
        self.times(&a, &b)
    }

    /// The first `count` bits as shared numbers.
    pub fn numbers<R: Ring>(&mut self, bits: &[Bits], count: usize) -> Result<Words<R>> {
        let [Masked { public, mask }] = self.mask([bits])?;
        let one = self.constant::<R>(1);
        let masks = self.dealt(count, || tabulate(count, |at| R::of(bit(&mask, at).into())))?;
        Ok(tabulate(count, |at| if bit(&public, at) == 1 { one - masks[at] } else { masks[at] }))
    }

    /// Divides by `2^places`, rounding up or down at random, and exactly if nothing is left over.
    ///
    /// Secrets must be below 2^126 in size. Shifted to be positive, their top bit is clear, so the top bits of the
    /// mask and of the masked value tell whether the sum wrapped around.
    pub fn truncate(&mut self, secrets: Words<Wide>, places: usize) -> Result<Words<Wide>> {
        if places == 0 {
            return Ok(secrets);
        }
        let count = secrets.len();
        let shift = self.constant::<Wide>(1 << 126);
        let one = self.constant::<Wide>(1);
        let mask = self.random::<Wide>(count);
        let opened = self.open(zip(&secrets, &mask, |secret, mask| secret + shift + mask))?;
        let parts =
            self.dealt(2 * count, || tabulate(2 * count, |at| mask[at / 2] >> [places, 127][at % 2]))?;
        Ok(tabulate(count, |at| {
            one * (opened[at] >> places) - (shift >> places) - parts[2 * at]
                + ((parts[2 * at + 1] * (!opened[at] >> 127)) << (128 - places))
        }))
    }
}
