//! Measurements for other programs: CSV and NumPy, with one row for each subframe heard.

use std::fs::File;
use std::io::{BufWriter, Seek, Write};

use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::io::capture::npy_header::npy_header;
use crate::io::files::OutputPath;
use crate::results::Warning;
use crate::rx::RxSubframe;
use crate::units::db_from_power;

/// The two exports that any cell has. Their rows correspond.
pub struct ChannelExports {
    csv: Option<MeasurementCsv>,
    gains: Option<NpyWriter>,
}

impl ChannelExports {
    pub fn create(csv: Option<OutputPath>, gains: Option<OutputPath>) -> Result<Self> {
        Ok(Self {
            csv: csv.map(MeasurementCsv::create).transpose()?,
            gains: gains.map(NpyWriter::create).transpose()?,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.csv.is_none() && self.gains.is_none()
    }

    /// `blocks` counts those that begin in the subframe, and those that were decoded in it.
    pub fn add(
        &mut self,
        subframe: &RxSubframe,
        cell_id: u16,
        blocks: (usize, usize),
    ) -> Result<()> {
        self.csv.iter_mut().try_for_each(|csv| csv.add(subframe, cell_id, blocks))?;
        let gains = &subframe.channel_estimate;
        self.gains.iter_mut().try_for_each(|array| array.add(&[gains.len()], gains.iter().copied()))
    }

    pub fn finish(self) -> Result<Option<Warning>> {
        self.csv.map(MeasurementCsv::finish).transpose()?;
        Ok(self.gains.map(NpyWriter::finish).transpose()?.flatten())
    }
}

struct MeasurementCsv {
    path: OutputPath,
    writer: BufWriter<Box<dyn Write + Send>>,
}

impl MeasurementCsv {
    fn create(path: OutputPath) -> Result<Self> {
        let mut writer = BufWriter::new(path.create()?);
        let header = "time_s,cell_id,frame,subframe,snr_db,cfo_hz,clock_ppm,delay_spread_us,doppler_hz,blocks,blocks_ok";
        writeln!(writer, "{header}").map_err(|cause| path.failed(cause))?;
        Ok(Self { path, writer })
    }

    fn add(
        &mut self,
        subframe: &RxSubframe,
        cell_id: u16,
        (blocks, good): (usize, usize),
    ) -> Result<()> {
        let m = &subframe.measurement;
        let time = subframe.time;
        let snr_db = db_from_power((m.signal / m.noise).into());
        let spread_us = 1e6 * m.delay_spread_s;
        let place = format_args!("{:.7},{cell_id},{},{}", m.start_s, time.frame(), time.subframe());
        writeln!(
            self.writer,
            "{place},{snr_db:.2},{:.1},{:.2},{spread_us:.2},{:.0},{blocks},{good}",
            m.cfo_hz,
            m.clock_ppm,
            m.dynamics.measured_doppler_hz()
        )
        .map_err(|cause| self.path.failed(cause))
    }

    fn finish(mut self) -> Result<()> {
        self.writer.flush().map_err(|cause| self.path.failed(cause))
    }
}

/// A `complex64` array that grows by rows. The header is rewritten when their number is known.
pub struct NpyWriter {
    path: OutputPath,
    writer: BufWriter<File>,
    row_shape: Vec<usize>,
    rows: usize,
    /// Rows of another shape, from a later cell, which one array cannot hold.
    left_out: usize,
}

impl NpyWriter {
    pub fn create(path: OutputPath) -> Result<Self> {
        if path.is_stream() {
            return Err(Error::config(format!(
                "a .npy file cannot go to {}; name a file",
                path.name()
            )));
        }
        let mut array = Self {
            writer: BufWriter::new(path.create_file()?),
            path,
            row_shape: Vec::new(),
            rows: 0,
            left_out: 0,
        };
        array.write_header()?;
        Ok(array)
    }

    pub fn add(
        &mut self,
        shape: &[usize],
        mut values: impl Iterator<Item = Complex32>,
    ) -> Result<()> {
        if self.rows == 0 {
            self.row_shape = shape.to_vec();
        }
        if shape != self.row_shape {
            self.left_out += 1;
            return Ok(());
        }
        self.rows += 1;
        let written = values.try_for_each(|value| {
            self.writer.write_all([value.re.to_le_bytes(), value.im.to_le_bytes()].as_flattened())
        });
        written.map_err(|cause| self.path.failed(cause))
    }

    pub fn finish(mut self) -> Result<Option<Warning>> {
        self.write_header()?;
        let message = format!(
            "{} subframes of a cell of another shape were left out of a .npy file; pick one cell with --cell-id",
            self.left_out
        );
        Ok((self.left_out > 0).then(|| Warning::new("export", message)))
    }

    fn write_header(&mut self) -> Result<()> {
        let shape: Vec<u64> = std::iter::once(&self.rows)
            .chain(&self.row_shape)
            .map(|&length| length as u64)
            .collect();
        let header = npy_header("<c8", &shape);
        self.writer
            .rewind()
            .and_then(|()| self.writer.write_all(&header))
            .and_then(|()| self.writer.flush())
            .map_err(|cause| self.path.failed(cause))
    }
}
