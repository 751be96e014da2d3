//! What the protocol has gained since its first release, and each end may or may not know.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A set of additions. The agent names those that it knows in `hello`. The hub names those of them
/// that it knows too in `welcome`, and those are in force.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Additions {
    /// The agent says how many commands it takes, which it holds, and which have started.
    pub slots: bool,
    /// The two ends notice that the agent's memory was copied, or reverted to a snapshot.
    pub copies: bool,
    /// Commands write output and report progress while they run.
    pub output: bool,
    /// The agent describes its commands.
    pub catalog: bool,
}

impl Additions {
    /// Those that this version knows.
    pub const ALL: Self = Self { slots: true, copies: true, output: true, catalog: true };

    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Serialize for Additions {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self { slots, copies, output, catalog } = *self;
        let names =
            [("slots", slots), ("copies", copies), ("output", output), ("catalog", catalog)];
        Vec::from_iter(names.into_iter().filter_map(|(name, has)| has.then_some(name)))
            .serialize(to)
    }
}

impl<'de> Deserialize<'de> for Additions {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let names = Vec::<String>::deserialize(from)?;
        let has = |name| names.iter().any(|known| known == name);
        Ok(Self {
            slots: has("slots"),
            copies: has("copies"),
            output: has("output"),
            catalog: has("catalog"),
        })
    }
}
