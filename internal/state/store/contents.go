package store

import (
	"encoding/binary"
	"io"
	"strconv"

	"mayday/internal/base/container"
)

// contents is what could be read from a state file.
type contents struct {
	format   int // 0 if the file does not say
	versions []version
	serials  container.Map[id, uint64]
	last     uint64
	damage   error // the first that was found
}

// readContents reads a whole state file, passing over what is damaged.
func readContents(file io.ReaderAt, size int64) contents {
	c := contents{}
	if size == 0 {
		return c
	}
	p := &pages{file: file, size: uint64(size)}
	buckets := 0
	p.readBuckets(func(name, bucket []byte) {
		buckets++
		switch string(name) {
		case metaBucket:
			p.readBucket(bucket, func(key, value []byte) {
				if v, err := parseVersion(value); err == nil && string(key) == formatKey {
					c.format, _ = strconv.Atoi(string(v.value))
				}
			})
		case recordsBucket:
			count := p.readBucket(bucket, func(key, value []byte) {
				valid := c.add(key, value)
				if !valid {
					p.damaged("a record fails its check")
				}
			})
			if count != uint64(len(c.versions)) {
				p.damaged("records are missing")
			}
		default:
			p.damaged("a bucket is unknown")
		}
	})
	if buckets != 0 && (buckets != 2 || c.format < 1) { // a file has no buckets until its first write
		p.damaged("the format's version or the records are missing")
	}
	c.damage = p.damage
	return c
}

func (c *contents) add(key, value []byte) bool {
	v, err := parseVersion(value)
	if err != nil || len(key) != 8 {
		return false
	}
	if _, twice := c.serials.Lookup(v.id); twice {
		return false
	}
	serial := binary.BigEndian.Uint64(key)
	c.serials.Set(v.id, serial)
	c.versions, c.last = append(c.versions, v), max(c.last, serial)
	return serial != 0 && serial < 1<<63 // zero stands for none, and the next must not wrap
}
