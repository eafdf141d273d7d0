//! Stores an array of plain numbers in JSON as one string: the base64 of its little-endian bytes. Unlike a JSON array,
//! the string keeps NaN and every bit, and is compact. A field asks for this form with `#[serde(with = "packed")]`.

use base64::{Engine, engine::general_purpose::STANDARD};
use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serializer, de::Error};

#[cfg(target_endian = "big")]
compile_error!("stored arrays are little-endian, and so are the cells that shaders share with the host");

pub fn serialize<T: Pod, S: Serializer>(values: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    let bytes: &[u8] = bytemuck::cast_slice(values);
    serializer.serialize_str(&STANDARD.encode(bytes))
}

pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    let encoded = String::deserialize(deserializer)?;
    let bytes = STANDARD.decode(encoded).map_err(D::Error::custom)?;
    if !bytes.len().is_multiple_of(size_of::<T>()) {
        return Err(D::Error::custom("an array is cut short"));
    }
    // The bytes are copied and not cast, because they need not be aligned for `T`.
    Ok(bytemuck::pod_collect_to_vec(&bytes))
}
