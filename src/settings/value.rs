//! The types that a setting can have. Flags, keywords and stored files all reach a field of `Settings` through a [`Value`].

use crate::{
    backend::Backend,
    base::text::number,
    ensemble::{Interval, Points, Shard},
    method::{Corrector, Family},
    problem::{Feature, Observe, Precision},
};
#[cfg(feature = "cli")]
use clap::{ValueEnum, builder::PossibleValue};
use serde::{Deserialize, Serialize, de::IntoDeserializer};
use std::{path::PathBuf, time::Duration};

/// A command spells out a list of at most this many numbers. Linux takes no argument of more than 128 kB, and a number with
/// its comma has at least two bytes. The stored setup has the whole list.
const LONGEST_LIST: usize = 65_536;

/// Which variant of [`Value`] a setting takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Kind {
    Switch,
    Real,
    /// A whole number that fits in 32 bits.
    SmallWhole,
    Whole,
    Word,
    Words,
    Path,
    Times,
    Shard,
    Seconds,
}

/// The value of any setting. In a stored file the variants are told apart by the shape of their JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum Value {
    Switch(bool),
    Whole(u64),
    Real(f64),
    Word(String),
    Words(Vec<String>),
    Times(Points),
    Shard(Shard),
    Path(PathBuf),
    Seconds(Duration),
}

impl Value {
    /// The word that follows the flag in a command. A switch has none.
    pub fn argument(&self) -> Option<String> {
        Some(match self {
            Self::Switch(_) => return None,
            Self::Whole(whole) => whole.to_string(),
            Self::Real(real) => number(*real),
            Self::Word(word) => word.clone(),
            Self::Words(words) => words.join(","),
            Self::Times(times) => list_or_axis(times),
            Self::Shard(shard) => shard.to_string(),
            Self::Path(path) => path.display().to_string(),
            Self::Seconds(time) => number(time.as_secs_f64()),
        })
    }
}

/// `LO:HI[:N][:log]`.
pub fn range_text(interval: &Interval, count: Option<u64>) -> String {
    let count = count.map(|count| format!(":{count}")).unwrap_or_default();
    let scale = if interval.log { ":log" } else { "" };
    format!("{}:{}{count}{scale}", number(interval.lo), number(interval.hi))
}

/// `V1,V2,...` or `LO:HI:N[:log]`.
pub fn list_or_axis(points: &Points) -> String {
    match points {
        Points::Spaced { interval, count } => range_text(interval, Some(*count)),
        Points::Listed(values) if values.len() > LONGEST_LIST => "V1,V2,...".to_owned(),
        Points::Listed(values) => values.iter().map(|&value| number(value)).collect::<Vec<_>>().join(","),
    }
}

/// A type that a field of `Settings` can have.
pub trait FieldType: Sized {
    const KIND: Kind;

    /// There is no value if the field says that the setting is not given.
    fn to_value(&self) -> Option<Value>;

    /// Returns `None` for a value that the type cannot hold.
    fn from_value(value: Value) -> Option<Self>;

    /// The words that the type takes, if it takes only certain ones.
    #[cfg(feature = "cli")]
    fn choices() -> Vec<PossibleValue> {
        Vec::new()
    }
}

impl<T: FieldType> FieldType for Option<T> {
    const KIND: Kind = T::KIND;

    fn to_value(&self) -> Option<Value> {
        self.as_ref()?.to_value()
    }

    fn from_value(value: Value) -> Option<Self> {
        T::from_value(value).map(Some)
    }

    #[cfg(feature = "cli")]
    fn choices() -> Vec<PossibleValue> {
        T::choices()
    }
}

/// For types that a variant of `Value` holds as they are. A type's default that is named after `unless` is no value.
macro_rules! held_as_they_are {
    ($($type:ty => $variant:ident $(unless $absent:expr)?,)*) => {$(
        impl FieldType for $type {
            const KIND: Kind = Kind::$variant;

            fn to_value(&self) -> Option<Value> {
                $(if self.eq(&$absent) {
                    return None;
                })?
                Some(Value::$variant(self.to_owned()))
            }

            fn from_value(value: Value) -> Option<Self> {
                if let Value::$variant(held) = value { Some(held) } else { None }
            }
        }
    )*};
}

held_as_they_are! {
    bool => Switch unless false,
    String => Word,
    Vec<String> => Words unless Vec::<String>::new(),
    PathBuf => Path,
    Points => Times,
    Shard => Shard,
    Duration => Seconds,
}

impl FieldType for f64 {
    const KIND: Kind = Kind::Real;

    fn to_value(&self) -> Option<Value> {
        Some(Value::Real(*self))
    }

    fn from_value(value: Value) -> Option<Self> {
        match value {
            Value::Real(real) => Some(real),
            // A program that has rewritten a stored file may have turned 100.0 into 100.
            Value::Whole(whole) => Some(whole as f64),
            _ => None,
        }
    }
}

macro_rules! whole_numbers {
    ($($type:ty => $kind:ident,)*) => {$(
        impl FieldType for $type {
            const KIND: Kind = Kind::$kind;

            fn to_value(&self) -> Option<Value> {
                u64::try_from(*self).ok().map(Value::Whole)
            }

            fn from_value(value: Value) -> Option<Self> {
                if let Value::Whole(whole) = value { Self::try_from(whole).ok() } else { None }
            }
        }
    )*};
}

whole_numbers! {
    u32 => SmallWhole,
    u64 => Whole,
    usize => Whole,
}

/// For enums whose variants are given by their names in lower case.
macro_rules! named_variants {
    ($($type:ty),*) => {$(
        impl FieldType for $type {
            const KIND: Kind = Kind::Word;

            fn to_value(&self) -> Option<Value> {
                Some(Value::Word(format!("{self:?}").to_lowercase()))
            }

            fn from_value(value: Value) -> Option<Self> {
                let Value::Word(word) = value else { return None };
                let variant: Result<Self, serde::de::value::Error> = Self::deserialize(word.into_deserializer());
                variant.ok()
            }

            #[cfg(feature = "cli")]
            fn choices() -> Vec<PossibleValue> {
                Self::value_variants().iter().filter_map(ValueEnum::to_possible_value).collect()
            }
        }
    )*};
}

named_variants!(Family, Corrector, Backend, Precision);

impl FieldType for Observe {
    const KIND: Kind = Kind::Words;

    fn to_value(&self) -> Option<Value> {
        let names: Vec<String> = self.chosen().map(|feature| feature.schema().name.to_owned()).collect();
        names.to_value()
    }

    fn from_value(value: Value) -> Option<Self> {
        let named = |name: &String| Self::all().chosen().find(|feature| feature.schema().name == name);
        let features: Option<Vec<Feature>> = Vec::<String>::from_value(value)?.iter().map(named).collect();
        features.map(Self::of)
    }

    #[cfg(feature = "cli")]
    fn choices() -> Vec<PossibleValue> {
        let choice = |feature: Feature| PossibleValue::new(feature.schema().name).help(feature.schema().help);
        Self::all().chosen().map(choice).collect()
    }
}
