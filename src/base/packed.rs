//! Arrays of plain numbers in JSON, as base64 of their little-endian bytes. It keeps NaN and every
//! bit, and is compact. For `#[serde(with = "packed")]`.

use base64::{Engine, engine::general_purpose::STANDARD};
use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serializer, de::Error};

#[cfg(target_endian = "big")]
compile_error!("stored arrays are little-endian, and so are the cells that shaders share with the host");

pub fn serialize<T: Pod, S: Serializer>(values: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&STANDARD.encode(bytemuck::cast_slice::<T, u8>(values)))
}

pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    let bytes = STANDARD.decode(String::deserialize(deserializer)?).map_err(D::Error::custom)?;
    if !bytes.len().is_multiple_of(size_of::<T>()) {
        return Err(D::Error::custom("an array is cut short"));
    }
    Ok(bytemuck::pod_collect_to_vec(&bytes))
}
