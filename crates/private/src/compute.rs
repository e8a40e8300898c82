//! The compute parties and the dealer.

use apportion_core::{Error, Result, Run, refuse, saved};
use zeroize::Zeroizing;

use crate::engine::Engine;
use crate::frames::Bytes;
use crate::network::Network;
use crate::outline::Outline;
use crate::plan::{MESSAGE, Plan};
use crate::ring::{Bits, Ring, SEED_BYTES, Words, join, pick, to_bytes, zeros, zip};
use crate::steps::ProtocolSteps;
use crate::{Party, Protocol, Traffic, fast::Fast, gates, paper::Paper};

pub(crate) const SHARES: saved::Format = saved::Format { name: "model shares", version: 1 };

/// What a compute party gets of a model: a tag that is the same for all its shares, the outline, and two messages.
pub(crate) type ModelShares = (Vec<u8>, Outline, [Bytes; 2]);

impl Party {
    /// Serves as a compute party. It listens at its address in the run, or at `listen`.
    ///
    /// # Errors
    /// This is no compute party, or any party fails.
    pub fn compute(&self, listen: Option<&str>, run: &Run) -> Result<Traffic> {
        self.must_be(0..self.computers(), "a compute party")?;
        let read = |path: std::path::PathBuf| {
            SHARES.read::<ModelShares>(&Zeroizing::new(std::fs::read(&path).map_err(Error::reading(&path))?))
        };
        let stored = self.settings().shared_model.then(|| read(self.file("shares"))).transpose()?;
        stored.iter().try_for_each(|shares| self.check_shares(shares))?;
        let outcome = self.session(listen, run, |network| {
            let (tag, outline) = match &stored {
                Some((tag, outline, _)) => (tag.clone(), outline.clone()),
                None => (Vec::new(), MESSAGE.read(&network.message(self.dealer() + 1)?)?),
            };
            let owners = self.computers()..self.dealer();
            owners.clone().try_for_each(|owner| network.tell(owner, &MESSAGE.write(&(&tag, &outline))))?;
            let plan = Plan {
                holdings: owners
                    .map(|owner| MESSAGE.read(&network.message(owner)?))
                    .collect::<Result<_>>()?,
                outline,
            };
            plan.check(self.settings())?;
            (self.computers()..self.names.len())
                .try_for_each(|peer| network.tell(peer, &MESSAGE.write(&plan)))?;
            network.traffic.rounds += 4;
            evaluate(network, &plan, stored.map(|(_, _, messages)| messages))
        });
        Ok(outcome?.1)
    }

    fn check_shares(&self, (_, outline, messages): &ModelShares) -> Result<()> {
        outline.check(self.settings())?;
        // The last party holds what the others' seeds leave.
        let expected = if self.place + 1 < self.computers() {
            [SEED_BYTES; 2]
        } else {
            let secret_bytes = Paper::secret_words(outline) * <Paper as ProtocolSteps>::Ring::BYTES;
            [outline.nodes() * outline.node_words() * Bits::BYTES, secret_bytes]
        };
        if messages.each_ref().map(|message| message.len()) != expected {
            refuse!(
                Input,
                "{} holds shares for another party or protocol; use the file that `private share` wrote for this party",
                self.file("shares").display()
            );
        }
        Ok(())
    }

    /// From here on secrets flow, so the run counts as used. Until here, any party may still refuse, and all can start again.
    pub(crate) fn start(&self, plan: &Plan) -> Result<()> {
        self.spend()?;
        (self.on_start)(&plan.cost(self.settings()));
        Ok(())
    }

    /// Serves as the dealer, who learns only the public sizes.
    ///
    /// # Errors
    /// This is not the dealer, or any party fails.
    pub fn deal(&self, run: &Run) -> Result<Traffic> {
        self.must_be(self.dealer()..self.dealer() + 1, "the dealer")?;
        Ok(self
            .session(None, run, |network| network.plan().and_then(|plan| evaluate(network, &plan, None)))?
            .1)
    }

    pub(crate) fn must_be(&self, places: std::ops::Range<usize>, role: &str) -> Result<()> {
        if !places.contains(&self.place) {
            refuse!(Input, "{} is not {role}", self.names[self.place]);
        }
        Ok(())
    }
}

impl Network<'_> {
    /// The plan that the compute parties have agreed on.
    pub fn plan(&mut self) -> Result<Plan> {
        let plan: Plan = MESSAGE.read(&self.agreed()?)?;
        plan.check(self.party.settings()).map(|()| plan)
    }
}

fn evaluate(network: &mut Network<'_>, plan: &Plan, stored: Option<[Bytes; 2]>) -> Result<()> {
    network.party.start(plan)?;
    match network.party.settings().protocol {
        Protocol::Fast => evaluate_by::<Fast>(&mut Engine::new(network)?, plan, stored),
        _ => evaluate_by::<Paper>(&mut Engine::new(network)?, plan, stored),
    }
}

fn evaluate_by<P: ProtocolSteps>(
    engine: &mut Engine<'_, '_>,
    plan: &Plan,
    stored: Option<[Bytes; 2]>,
) -> Result<()> {
    let party = engine.network.party;
    let outline = &plan.outline;
    let mut stored = stored.map(IntoIterator::into_iter);
    let mut fetch = |network: &mut Network<'_>, count: usize| match stored.as_mut().and_then(Iterator::next) {
        Some(bytes) => Ok(bytes),
        None => network.receive_bytes(party.dealer() + 1, count),
    };
    let nodes: Words<Bits> = engine.input(outline.nodes() * outline.node_words(), &mut fetch)?;
    let secrets = engine.input(P::secret_words(outline), &mut fetch)?;
    let [masked] = engine.mask([&nodes])?;
    let steps = P::prepare(engine, outline, &secrets)?;
    let (selectors, base) = steps.parts();
    let outputs = outline.outputs.base.len();
    for batch in plan.batches(party.settings()) {
        let mut rows = zeros(batch.rows.len() * outline.row_words());
        for owner in batch.owners.clone() {
            rows = zip(
                &rows,
                &engine.input(rows.len(), |network, count| {
                    network.receive_bytes(party.computers() + owner, count)
                })?,
                |sum: Bits, share| sum + share,
            );
        }
        let goes_left = gates::goes_left(engine, outline, (&nodes, &masked), &rows)?;
        let slots = steps.credit(engine, outline, &goes_left)?;
        let values = gates::to_features(engine, outline, selectors, &slots)?;
        for owner in batch.owners.filter(|_| party.place < party.computers()) {
            let owner_values =
                pick(&values, outputs * batch.rows.len(), plan.holdings[owner].features.iter().copied());
            engine.network.send(party.computers() + owner, &to_bytes(&join(&[&owner_values, base])));
        }
        engine.network.traffic.rounds += 2;
        engine.network.progress(batch.done)?;
    }
    Ok(())
}
