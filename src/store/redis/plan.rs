//! A row of MessagePack values, of which some are filled in afterwards. `apply.lua` says what they mean.

use rmp::encode::{self, ByteBuf};

/// Stands for a number below 65,536 that is not known yet. The limits on a batch keep every position within that.
#[derive(Clone, Copy)]
pub struct Blank(usize);

pub struct Plan {
    bytes: ByteBuf,
    values: usize,
}

// Writing to memory cannot fail, so the results are dropped.
impl Plan {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: ByteBuf::with_capacity(bytes), values: 0 }
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.as_slice()
    }

    fn next(&mut self) -> &mut ByteBuf {
        self.values += 1;
        &mut self.bytes
    }

    pub fn flag(&mut self, flag: bool) {
        let _ = encode::write_bool(self.next(), flag);
    }

    /// Lua's numbers are floats, so one above 2^53 is rounded.
    pub fn number(&mut self, number: Option<i64>) {
        match number.map(|number| (number, i32::try_from(number))) {
            Some((_, Ok(small))) => drop(encode::write_sint(self.next(), small.into())),
            Some((large, Err(_))) => drop(encode::write_f64(self.next(), large as f64)),
            None => self.flag(false),
        }
    }

    pub fn text(&mut self, text: &str) {
        let _ = encode::write_str(self.next(), text);
    }

    /// A number that the script only hands to a command, which saves it the formatting.
    pub fn digits(&mut self, number: Option<i64>) {
        match number {
            Some(number) => self.text(itoa::Buffer::new().format(number)),
            None => self.flag(false),
        }
    }

    pub fn blank(&mut self) -> Blank {
        let _ = encode::write_u16(self.next(), 0);
        Blank(self.as_bytes().len() - size_of::<u16>())
    }

    pub fn fill(&mut self, Blank(at): Blank, number: usize) {
        if let Some(place) = self.bytes.as_mut_vec().get_mut(at..at + size_of::<u16>()) {
            place.copy_from_slice(&(number as u16).to_be_bytes());
        }
    }

    /// Fills in the position of the latest value. Lua counts from 1, and the script has one value before the plan's.
    pub fn end_here(&mut self, blank: Blank) {
        self.fill(blank, self.values + 1);
    }
}
