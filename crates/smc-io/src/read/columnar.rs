//! A Parquet or Arrow file as tab-separated text, so that one reader serves every format. The names
//! are line 1.

use std::io::Cursor;

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch, RecordBatchReader, downcast_integer_array, types};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{DataType, TimeUnit};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use smc_core::{Error, Result};

use super::containers::{ARROW_FILE, PARQUET, push_number, push_words};
use super::{MOST_TEXT, date, quoted};

/// Appends the cell of a row.
type Writer<'a> = Box<dyn Fn(&mut String, usize) + 'a>;

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "it is not a readable Parquet or Arrow file ({cause}); save it again, or as CSV"
    ))
}

fn numbers<'a, T: ToString>(value: impl Fn(usize) -> T + 'a) -> Writer<'a> {
    Box::new(move |text, row| push_number(text, &value(row).to_string()))
}

fn words<'a>(value: impl Fn(usize) -> &'a str + 'a) -> Writer<'a> {
    Box::new(move |text, row| push_words(text, value(row)))
}

/// For a column of whole numbers of some unit of time, which `spell` gets in days.
fn times(array: &dyn Array, per_day: f64, spell: fn(f64) -> Option<String>) -> Writer<'_> {
    let data = array.to_data();
    let is_wide = array.data_type().primitive_width() == Some(8);
    Box::new(move |text, row| {
        let count =
            if is_wide { data.buffer::<i64>(0)[row] } else { data.buffer::<i32>(0)[row].into() };
        text.push_str(&spell(count as f64 / per_day).unwrap_or_else(|| "#NUM!".into()));
    })
}

/// `None` for a type that has no place in a cell, such as a list.
fn writer(array: &dyn Array) -> Option<Writer<'_>> {
    let per_day = |unit: &TimeUnit| match unit {
        TimeUnit::Second => 86_400.0,
        TimeUnit::Millisecond => 86_400e3,
        TimeUnit::Microsecond => 86_400e6,
        TimeUnit::Nanosecond => 86_400e9,
    };
    let clock = |days| date::moment(days).map(|moment| moment.strftime("%T%.f").to_string());
    let in_utc = |days| date::moment(days).map(|moment| moment.strftime("%FT%T%.fZ").to_string());
    let own: Writer = downcast_integer_array! {
        array => numbers(|row| array.value(row)),
        DataType::Null => Box::new(|_, _| ()),
        DataType::Boolean => numbers(|row| array.as_boolean().value(row)),
        DataType::Float16 => numbers(|row| array.as_primitive::<types::Float16Type>().value(row)),
        DataType::Float32 => numbers(|row| array.as_primitive::<types::Float32Type>().value(row)),
        DataType::Float64 => numbers(|row| array.as_primitive::<types::Float64Type>().value(row)),
        DataType::Decimal128(..) => numbers(|row| array.as_primitive::<types::Decimal128Type>().value_as_string(row)),
        DataType::Utf8 => words(|row| array.as_string::<i32>().value(row)),
        DataType::LargeUtf8 => words(|row| array.as_string::<i64>().value(row)),
        DataType::Utf8View => words(|row| array.as_string_view().value(row)),
        DataType::Date32 => times(array, 1.0, date::spelt),
        DataType::Date64 => times(array, 86_400e3, date::spelt),
        DataType::Timestamp(unit, None) => times(array, per_day(unit), date::spelt),
        DataType::Timestamp(unit, Some(_)) => times(array, per_day(unit), in_utc),
        DataType::Time32(unit) | DataType::Time64(unit) => times(array, per_day(unit), clock),
        DataType::Duration(unit) => times(array, per_day(unit), |days| Some(format!("{days:e}"))),
        DataType::Dictionary(..) => {
            let values = array.as_any_dictionary().values();
            let keys = if values.is_empty() { Vec::new() } else { array.as_any_dictionary().normalized_keys() };
            let value = writer(values)?;
            Box::new(move |text, row| value(text, keys[row]))
        }
        _ => return None,
    };
    Some(Box::new(
        move |text, row| if array.is_valid(row) { own(text, row) } else { text.push_str("NA") },
    ))
}

fn batches(bytes: Vec<u8>) -> Result<Box<dyn RecordBatchReader>> {
    Ok(if bytes.starts_with(PARQUET) {
        Box::new(
            ParquetRecordBatchReader::try_new(bytes::Bytes::from(bytes), 4_096).map_err(damaged)?,
        )
    } else if bytes.starts_with(ARROW_FILE) {
        Box::new(FileReader::try_new(Cursor::new(bytes), None).map_err(damaged)?)
    } else {
        Box::new(StreamReader::try_new(Cursor::new(bytes), None).map_err(damaged)?)
    })
}

pub(super) fn as_text(bytes: Vec<u8>, notes: &mut Vec<String>) -> Result<String> {
    let reader = batches(bytes)?;
    let schema = reader.schema();
    let mut kept = Vec::new();
    let mut text = String::new();
    for (index, (field, array)) in
        schema.fields().iter().zip(RecordBatch::new_empty(schema.clone()).columns()).enumerate()
    {
        let name = field.name();
        let is_period =
            field.metadata().get("ARROW:extension:name").is_some_and(|own| own == "pandas.period");
        if is_period {
            return Err(Error::input(format!(
                "column {} holds pandas periods, whose numbers only pandas can date; convert them with to_timestamp() before saving",
                quoted(name)
            )));
        }
        // pandas stores an index that has no name under this one; of numbers, it only labels the rows.
        let is_label = name.starts_with("__index_level_") && field.data_type().is_integer();
        if writer(array).is_none() || is_label {
            notes.push(format!(
                "skipped column {}, which holds {}",
                quoted(name),
                if is_label { "the rows' labels" } else { "neither numbers, times nor text" }
            ));
            continue;
        }
        text.extend((!kept.is_empty()).then_some('\t'));
        push_words(&mut text, name);
        kept.push(index);
    }
    for batch in reader {
        let batch = batch.map_err(damaged)?;
        let writers: Vec<Writer> =
            kept.iter().filter_map(|&index| writer(batch.column(index))).collect();
        for row in 0..batch.num_rows() {
            for (index, write) in writers.iter().enumerate() {
                text.push(if index == 0 { '\n' } else { '\t' });
                write(&mut text, row);
            }
            if text.len() > MOST_TEXT {
                return Err(Error::input(
                    "as text it is above the limit of 2 GiB; save only the columns that the model needs",
                ));
            }
        }
    }
    Ok(text)
}
