//! The spellings of numbers and assignments on the command line.

use serde_json::Value;
use smc_core::plugin::Setting;

/// A whole number, which may be written `1e6` or `1_000_000`.
pub fn count(text: &str) -> Result<usize, String> {
    match text.replace('_', "").parse::<f64>() {
        // What is too large for the type saturates, and is then refused for want of memory.
        Ok(number) if number >= 0.0 && number.fract() == 0.0 => Ok(number as usize),
        _ => Err("give a whole number above 0, such as 1000 or 1e6".into()),
    }
}

pub fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.trim().into(), value.trim().into()))
}

pub fn bad_rows(text: &str) -> Result<smc_job::BadRows, String> {
    serde_json::from_value(text.into()).map_err(|_| "give stop or skip".into())
}

/// `NAME=VALUE` for a parameter.
pub fn parameter(text: &str) -> Result<(String, Setting), String> {
    let (name, value) = assignment(text)?;
    let setting = value.parse().map(Setting::Number).or_else(|_| serde_json::from_str(&value));
    let expected = "give a number such as 0.5, a list such as [1,2], or rows such as [[1,0],[0,1]]";
    Ok((name, setting.map_err(|_| expected)?))
}

/// Marks a parameter that was given no value. No name can hold it.
pub const BARE: &str = "=";

/// The same, or a name alone.
pub fn parameter_or_name(text: &str) -> Result<(String, Setting), String> {
    if text.contains('=') {
        parameter(text)
    } else {
        Ok((format!("{BARE}{}", text.trim()), Setting::Number(0.0)))
    }
}

/// `NAME=VALUE` for a plugin's option: a number, `true`, `false`, a list, or else text.
pub fn option(text: &str) -> Result<(String, Value), String> {
    let (name, value) = assignment(text)?;
    let parsed = match value.parse::<f64>() {
        Ok(number) if number.fract() == 0.0 && number.abs() < 1e15 => Value::from(number as i64),
        Ok(number) if number.is_finite() => Value::from(number),
        _ => serde_json::from_str(&value).unwrap_or(Value::String(value)),
    };
    Ok((name, parsed))
}
