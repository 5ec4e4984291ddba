//! Where an axis has its ticks, and what they say.

use std::ops::Range;

use jiff::civil::Date;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::read::date::{days, moment};

/// An axis in drawing units, which for a logarithmic one are powers of ten.
#[derive(Clone)]
pub(super) struct Scale {
    pub span: Range<f64>,
    ticks: Vec<(f64, String)>,
}

impl Scale {
    pub fn linear(span: Range<f64>, count: usize) -> Self {
        let rough = (span.end - span.start) / count as f64;
        let power = 10f64.powf(rough.log10().floor());
        let stride = [1.0, 2.0, 5.0]
            .map(|factor| factor * power)
            .into_iter()
            .find(|&stride| stride >= rough)
            .unwrap_or(10.0 * power);
        let size = span.start.abs().max(span.end.abs());
        let decimals = (-stride.log10().floor()).max(0.0) as usize;
        let digits = (size.log10().floor() - stride.log10().floor()).clamp(0.0, 12.0) as usize;
        let label = |value: f64| {
            if (1e-4..1e7).contains(&size) {
                format!("{value:.decimals$}")
            } else if value == 0.0 {
                "0".into()
            } else {
                format!("{value:.digits$e}")
            }
        };
        Self { ticks: multiples(&span, stride).map(|value| (value, label(value))).collect(), span }
    }

    pub fn log(span: Range<f64>, count: usize) -> Self {
        let label = |value: f64| {
            if (1e-3..1e6).contains(&value) {
                format!("{value:.0e}").parse().unwrap_or(value).to_string()
            } else {
                format!("{value:.0e}")
            }
        };
        let decades = span.end - span.start;
        let factors: &[f64] = if decades < 0.7 {
            &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0]
        } else if decades < 2.5 {
            &[1.0, 2.0, 5.0]
        } else {
            &[1.0]
        };
        let powers = multiples(&(span.start - 1.0..span.end), (decades / count as f64).ceil());
        let values =
            powers.flat_map(|power| factors.iter().map(move |factor| power + factor.log10()));
        Self {
            ticks: values
                .filter(|value| span.contains(value))
                .map(|value| (value, label(10f64.powf(value))))
                .collect(),
            span,
        }
    }

    /// For times since 1970 in a unit of so many days.
    pub fn calendar(span: Range<f64>, days_each: f64, count: usize) -> Self {
        let Self { ticks, .. } = Self::dates(span.start * days_each..span.end * days_each, count);
        Self {
            span,
            ticks: ticks.into_iter().map(|(day, label)| (day / days_each, label)).collect(),
        }
    }

    /// For days since 1970: ticks at round years, months, days, hours or seconds.
    fn dates(span: Range<f64>, count: usize) -> Self {
        let (Some(start), rough) = (moment(span.start), (span.end - span.start) / count as f64)
        else {
            return Self::linear(span, count);
        };
        let labelled =
            |time: f64, format: &str| Some((time, moment(time)?.strftime(format).to_string()));
        let ticks = if rough > 14.0 {
            let stride = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200]
                .into_iter()
                .find(|&months| f64::from(months) * 30.44 >= rough)
                .unwrap_or(12_000);
            let firsts = (i32::from(start.year()) * 12 / stride..).map_while(|index| {
                Date::new(
                    (index * stride).div_euclid(12).try_into().ok()?,
                    (index * stride).rem_euclid(12) as i8 + 1,
                    1,
                )
                .ok()
            });
            let times = firsts
                .map(days)
                .skip_while(|&time| time < span.start)
                .take_while(|&time| time <= span.end);
            times
                .filter_map(|time| labelled(time, if stride < 12 { "%b %Y" } else { "%Y" }))
                .collect()
        } else {
            const SECONDS: [f64; 13] = [
                1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, 10_800.0, 21_600.0, 43_200.0, 86_400.0,
                172_800.0, 604_800.0,
            ];
            let stride = SECONDS
                .map(|seconds| seconds / 86_400.0)
                .into_iter()
                .find(|&stride| stride >= rough)
                .unwrap_or(14.0);
            let format = if stride >= 1.0 {
                "%-d %b %Y"
            } else if stride > 0.04 {
                "%-d %b %H:%M"
            } else {
                "%H:%M:%S"
            };
            multiples(&span, stride).filter_map(|time| labelled(time, format)).collect()
        };
        Self { span, ticks }
    }
}

fn multiples(span: &Range<f64>, stride: f64) -> impl Iterator<Item = f64> + use<> {
    let first = (span.start / stride).ceil();
    let end = span.end;
    (0..40)
        .map(move |index| (first + f64::from(index)) * stride + 0.0)
        .take_while(move |&value| value <= end)
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let share = ((value - self.span.start) / (self.span.end - self.span.start)).clamp(0.0, 1.0);
        from + (share * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() {
            Vec::new()
        } else {
            self.ticks.iter().map(|tick| tick.0).collect()
        }
    }

    fn range(&self) -> Range<f64> {
        self.span.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks
            .iter()
            .find(|tick| tick.0 == *value)
            .map(|tick| tick.1.clone())
            .unwrap_or_default()
    }
}
