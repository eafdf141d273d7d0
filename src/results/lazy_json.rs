//! JSON that is made when it is first needed.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;
use std::{
    fmt,
    ops::Deref,
    panic::UnwindSafe,
    sync::{Arc, LazyLock},
};

type Make = Box<dyn FnOnce() -> Value + Send + UnwindSafe>;

/// A value that becomes JSON only when it is read or written. A number takes many times its own size as a `Value`,
/// and a setup's listed axis may have millions of numbers.
#[derive(Clone)]
pub struct LazyJson(Arc<LazyLock<Value, Make>>);

impl LazyJson {
    pub fn of(source: impl Serialize + Send + UnwindSafe + 'static) -> Self {
        Self(Arc::new(LazyLock::new(Box::new(move || serde_json::json!(source)))))
    }
}

impl Deref for LazyJson {
    type Target = Value;
    fn deref(&self) -> &Value {
        &self.0
    }
}

impl PartialEq for LazyJson {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl fmt::Debug for LazyJson {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Value::fmt(self, out)
    }
}

impl Serialize for LazyJson {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Value::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for LazyJson {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Value::deserialize(deserializer).map(Self::of)
    }
}
