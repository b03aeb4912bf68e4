//! One thing that somebody may try next.

use lazaret_format::*;

use crate::{steps::at, support::*};

/// It gives `None` if the rules refuse it, or if there is nothing to act on. The world is then thrown away.
type Play = Box<dyn Fn(&mut World) -> Option<()>>;

pub struct Act {
    pub words: String,
    /// The rules may refuse it everywhere. Any other act must be taken somewhere, so that a slip in it shows.
    pub is_hopeless: bool,
    pub play: Play,
}

impl Act {
    pub fn new(words: impl Into<String>, play: impl Fn(&mut World) -> Option<()> + 'static) -> Self {
        Self { words: words.into(), is_hopeless: false, play: Box::new(play) }
    }

    /// One statement, without the entries that it owes.
    pub fn by(who: &'static str, words: &str, body: impl Fn(&World) -> Option<Body> + 'static) -> Self {
        Self::new(format!("{who} {words}"), move |world| {
            world.append(world.sign(who, body(world)?)).ok().map(drop)
        })
    }

    /// One statement that is the same in every state.
    pub fn saying(who: &'static str, words: &str, body: Body) -> Self {
        Self::by(who, words, move |_| Some(body.clone()))
    }

    pub fn owed() -> Self {
        Self::by("node", "appends what is owed", |world| world.chain.owed().cloned())
    }

    /// The same act, while the node's clock reads `clock`.
    pub fn at(self, clock: Timestamp) -> Self {
        let words = format!("{}, by a clock at {clock}", self.words);
        Self { words, play: Box::new(move |world| at(world, clock, &self.play)), ..self }
    }

    pub fn hopeless(self) -> Self {
        Self { is_hopeless: true, ..self }
    }
}
