package transaction

// maxPooledBuffer leaves the rare larger buffer to the garbage collector.
const maxPooledBuffer = 8 << 10

// copyForResend returns a copy of a message that may have to be sent again, in old or in a pooled buffer.
func (s *Shard) copyForResend(old, message []byte) []byte {
	if old == nil {
		old = s.buffers.Take()
	}
	return append(old[:0], message...)
}

// releaseBuffer puts what copyForResend has returned back in the pool, and leaves nil in its place.
func (s *Shard) releaseBuffer(buffer *[]byte) {
	if *buffer != nil && cap(*buffer) <= maxPooledBuffer {
		s.buffers.Put(*buffer)
	}
	*buffer = nil
}
