package transport

// guaranteedBuffer is what each connection may always hold, in each direction. An emergency INVITE with a location fits.
const guaranteedBuffer = 16 << 10

// bufferUsage is the part of one buffer that counts against what the phones' connections share.
type bufferUsage int

// reserveBuffer notes that a buffer now has this size, and reports whether the connection may keep it. Many phones that send
// slowly or do not read would otherwise take all memory, each within its own limit.
func (c *conn) reserveBuffer(held *bufferUsage, size int) bool {
	more := bufferUsage(max(0, size-guaranteedBuffer)) - *held
	if more == 0 || c.link.Side == Core {
		return true
	}
	*held += more
	return c.layer.buffered.Add(int64(more)) <= c.layer.settings.MaxBuffered || more < 0 || c.emergencies.Load() > 0
}
