package transport

// guaranteedBuffer is what each connection may always hold, in each direction. An emergency INVITE with a location fits.
const guaranteedBuffer = 16 << 10

// bufferUsage is how many bytes of one buffer count against Settings.MaxBuffered.
type bufferUsage int

// reserveBuffer records a buffer's new size, and reports whether the connection may keep it. Without a shared limit,
// many phones that send slowly or do not read could take all memory, each within its own limit.
func (c *conn) reserveBuffer(held *bufferUsage, size int) bool {
	more := bufferUsage(max(0, size-guaranteedBuffer)) - *held
	if more == 0 || c.link.Side == Core {
		return true
	}
	*held += more
	return c.layer.buffered.Add(int64(more)) <= c.layer.settings.MaxBuffered || more < 0 || c.emergencies.Load() > 0
}
