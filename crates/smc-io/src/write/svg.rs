//! A figure as an SVG image: a chart, or a sheet of maps.

use plotters::prelude::*;
use smc_core::outcome::Figure;
use smc_core::{Error, Result};

use super::Timeline;
use super::chart::{ZOOM, draw};
use super::maps::Sheet;

/// The figure as a standalone SVG image. `timeline` says how to show a time axis.
pub fn svg(figure: &Figure, timeline: &Timeline) -> Result<String> {
    let sheet = Sheet::of(figure);
    let (width, height) = match &sheet {
        Some(sheet) => sheet.size(),
        None if figure.small => (440, 280),
        None => (900, 300),
    };
    let mut image = String::new();
    let drawn = {
        let area =
            SVGBackend::with_string(&mut image, (width * ZOOM, height * ZOOM)).into_drawing_area();
        match sheet {
            Some(sheet) => sheet.draw(&area, &figure.title),
            None => draw(&area, figure, timeline, width as usize),
        }
    };
    drawn.map_err(|error| {
        Error::Failed(format!("cannot draw the figure `{}`: {error}", figure.title))
    })?;
    let size = |zoom: u32| format!("width=\"{}\" height=\"{}\"", width * zoom, height * zoom);
    Ok(image.replacen(&size(ZOOM), &size(1), 1))
}
