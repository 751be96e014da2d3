//! An event as bytes, in memory and in the spool:
//! `name length (1) | data length (4) | time_ms (8) | name | data`, big-endian.

use lanyard_protocol::Event;

pub(crate) const HEADER_BYTES: usize = 13;

pub(crate) fn size(event: &Event<'_>) -> usize {
    HEADER_BYTES + event.name.len() + event.data.len()
}

/// The name is valid and the data fits a frame, so both lengths fit their fields.
pub(crate) fn write(event: &Event<'_>, out: &mut impl bytes::BufMut) {
    out.put_u8(event.name.len() as u8);
    out.put_u32(event.data.len() as u32);
    out.put_u64(event.time_ms);
    out.put_slice(event.name.as_bytes());
    out.put_slice(event.data);
}

/// The size that the record at the start of `bytes` claims to have.
pub(crate) fn stated_size(bytes: &[u8]) -> Option<usize> {
    let [name, a, b, c, d] = *bytes.first_chunk()?;
    (u32::from_be_bytes([a, b, c, d]) as usize).checked_add(HEADER_BYTES + usize::from(name))
}

/// Takes the first record off `bytes`.
pub(crate) fn read<'a>(bytes: &mut &'a [u8]) -> Option<Event<'a>> {
    let (record, rest) = bytes.split_at_checked(stated_size(bytes)?)?;
    let ([name_length, _, _, _, _, time @ ..], body) =
        record.split_first_chunk::<HEADER_BYTES>()?;
    let (name, data) = body.split_at(usize::from(*name_length));
    let event =
        Event { name: str::from_utf8(name).ok()?, time_ms: u64::from_be_bytes(*time), data };
    *bytes = rest;
    Some(event)
}
