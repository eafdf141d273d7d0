//! The stored form of `Settings`: a JSON object of the settings that results depend on and that are not at their defaults.

use super::{Role, Setting, Settings, Value};
use indexmap::IndexMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

impl Settings {
    /// The settings as they are after being stored and read again.
    pub fn stored(&self) -> Self {
        let mut stored = self.clone();
        stored.take_over(Role::Free, &Self::default());
        stored
    }
}

impl Serialize for Settings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let settings = Role::STORED.into_iter().flat_map(Role::settings);
        serializer.collect_map(settings.filter_map(|setting| Some((setting.name, setting.changed_value(self)?))))
    }
}

impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut settings = Self::default();
        for (name, json) in IndexMap::<String, serde_json::Value>::deserialize(deserializer)? {
            // A later version may store more settings. If this version must not ignore one, the format's number says so.
            let Some(setting) = Setting::named(&name) else { continue };
            let value = Value::deserialize(json).ok();
            if value.and_then(|value| setting.set(&mut settings, value)).is_none() {
                return Err(D::Error::custom(format!("the setting `{name}` has a value that it cannot take")));
            }
        }
        Ok(settings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        ensemble::{Points, Shard},
        settings::{Kind, SETTINGS},
    };
    use serde_json::json;
    use std::time::Duration;

    /// Values of a kind, of which every setting of that kind takes at least one.
    fn examples(kind: Kind) -> Vec<Value> {
        match kind {
            Kind::Switch => vec![Value::Switch(true)],
            Kind::Real => vec![Value::Real(2.0), Value::Real(-0.1)],
            Kind::SmallWhole | Kind::Whole => vec![Value::Whole(7)],
            Kind::Word => ["sdc", "linear", "cpu", "df64"].map(|word| Value::Word(word.to_owned())).into(),
            Kind::Words => vec![Value::Words(vec!["range".to_owned()])],
            Kind::Path => vec![Value::Path("run".into())],
            Kind::Times => ["1,2.5", "1,2", "1:9:3:log"].map(|text| Value::Times(Points::parse(text).unwrap())).into(),
            Kind::Shard => vec![Value::Shard(Shard { index: 1, count: 3 })],
            Kind::Seconds => vec![Value::Seconds(Duration::from_secs(3))],
        }
    }

    #[test]
    fn every_setting_that_results_depend_on_is_read_back_as_it_was_stored() {
        for setting in SETTINGS {
            for value in examples(setting.kind) {
                let mut settings = Settings::default();
                if setting.set(&mut settings, value.clone()).is_none() {
                    continue;
                }
                assert_eq!(setting.value(&settings), Some(value));
                let read: Settings = serde_json::from_str(&serde_json::to_string(&settings).unwrap()).unwrap();
                assert_eq!(read, settings.stored(), "{}", setting.name);
                assert_eq!(read == settings, setting.role != Role::Free, "{}", setting.name);
            }
        }
    }

    #[test]
    fn an_unknown_setting_is_ignored_and_a_bad_value_is_refused() {
        let read = Settings::deserialize(json!({ "later": { "a": null }, "t_end": 3 })).unwrap();
        assert_eq!(read, Settings { t_end: Some(3.0), ..Settings::default() });
        assert!(Settings::deserialize(json!({ "method": "rk4" })).is_err());
    }
}
