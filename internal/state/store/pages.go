package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
)

// bbolt's file format, version 2. Its integers are in the machine's byte order.
const (
	boltMagic   = 0xED0CDAED
	boltVersion = 2

	pageHeaderSize   = 16 // id, type, count, overflow
	elementSize      = 16
	bucketHeaderSize = 16 // root page, sequence
	metaSize         = 64

	branchPage   = 0x01
	leafPage     = 0x02
	metaPage     = 0x04
	freelistPage = 0x10

	maxDepth = 32
)

// pages reads a bbolt file without trusting it. bbolt itself does trust it: a wrong page number can send it round in a
// circle until memory or stack runs out, which no recover catches, and a wrong list of free pages has it overwrite
// records. So it gets only files that pass here. This reader also goes on behind a damaged page, where a cursor cannot.
type pages struct {
	file io.ReaderAt
	size uint64

	pageSize uint64
	total    uint64 // pages in use or free
	claimed  map[uint64]bool
	damage   error
}

type visitor func(key, value []byte)

func u16(b []byte) uint64 { return uint64(binary.NativeEndian.Uint16(b)) }
func u32(b []byte) uint64 { return uint64(binary.NativeEndian.Uint32(b)) }
func u64(b []byte) uint64 { return binary.NativeEndian.Uint64(b) }

func (p *pages) damaged(what string) {
	if p.damage == nil {
		p.damage = fmt.Errorf("the file is corrupt: %s", what)
	}
}

// readBuckets visits the top-level buckets. The visitor has to read each, or its pages count as lost.
func (p *pages) readBuckets(visit visitor) {
	m, ok := p.currentMeta()
	if !ok {
		p.damaged("it has no header")
		return
	}
	p.pageSize, p.total, p.claimed = m.pageSize, m.total, map[uint64]bool{0: true, 1: true}
	if p.total > p.size/p.pageSize {
		p.damaged("it is cut short")
		p.total = p.size / p.pageSize
	}
	root := tree{pages: p, visit: visit, ofBuckets: true}
	root.walk(p.read(m.root), 0)
	p.claimFree(p.read(m.freelist))
	if uint64(len(p.claimed)) != p.total {
		p.damaged("pages are neither in use nor free")
	}
}

// readBucket visits a bucket's entries in order, and returns its sequence.
func (p *pages) readBucket(bucket []byte, visit visitor) uint64 {
	if len(bucket) < bucketHeaderSize {
		p.damaged("a bucket is cut short")
		return 0
	}
	page := bucket[bucketHeaderSize:] // a small bucket has its one page inline
	if root := u64(bucket); root != 0 {
		page = p.read(root)
	} else if len(page) >= pageHeaderSize && (u64(page) != 0 || u16(page[8:]) != leafPage) {
		p.damaged("a bucket's page is wrong")
	}
	t := tree{pages: p, visit: visit}
	t.walk(page, 0)
	return u64(bucket[8:])
}

type meta struct{ pageSize, root, freelist, total, transaction uint64 }

// currentMeta picks the later of the two headers. One that is torn is no damage: a power cut leaves that.
func (p *pages) currentMeta() (meta, bool) {
	first, ok := p.readMeta(0, 0)
	if !ok {
		return p.readMeta(1, pageSize)
	}
	if second, ok := p.readMeta(1, first.pageSize); ok && second.transaction > first.transaction {
		return second, true
	}
	return first, true
}

func (p *pages) readMeta(number, offset uint64) (meta, bool) {
	page := make([]byte, pageHeaderSize+metaSize)
	if _, err := p.file.ReadAt(page, int64(offset)); err != nil {
		return meta{}, false
	}
	b := page[pageHeaderSize:]
	sum := fnv.New64a()
	sum.Write(b[:56])
	m := meta{pageSize: u32(b[8:]), root: u64(b[16:]), freelist: u64(b[32:]), total: u64(b[40:]), transaction: u64(b[48:])}
	ok := u32(b) == boltMagic && u32(b[4:]) == boltVersion && u64(b[56:]) == sum.Sum64() && m.pageSize >= uint64(len(page))
	if ok && (u64(page) != number || u16(page[8:]) != metaPage) {
		p.damaged("a header is on the wrong page")
	}
	return m, ok
}

// claim takes a page for one use.
func (p *pages) claim(number uint64) bool {
	if number >= p.total || p.claimed[number] {
		p.damaged("a page number is out of range or used twice")
		return false
	}
	p.claimed[number] = true
	return true
}

// read claims and returns a page with its overflow, or nil.
func (p *pages) read(number uint64) []byte {
	claimed := p.claim(number)
	if !claimed {
		return nil
	}
	page := p.readAt(number, 1)
	if page == nil || u64(page) != number {
		p.damaged("a page is unreadable or out of place")
		return nil
	}
	overflow := u32(page[12:])
	for i := range overflow {
		claimed = p.claim(number + 1 + i)
		if !claimed {
			return page
		}
	}
	if overflow > 0 {
		return p.readAt(number, 1+overflow)
	}
	return page
}

func (p *pages) readAt(number, count uint64) []byte {
	b := make([]byte, count*p.pageSize)
	if _, err := p.file.ReadAt(b, int64(number*p.pageSize)); err != nil {
		return nil
	}
	return b
}

func (p *pages) claimFree(page []byte) {
	if page == nil || u16(page[8:]) != freelistPage {
		p.damaged("the list of free pages is missing")
		return
	}
	count, numbers := u16(page[10:]), page[pageHeaderSize:]
	if count == 0xFFFF { // too many for the header
		count, numbers = u64(numbers), numbers[8:]
	}
	if count > uint64(len(numbers)/8) {
		p.damaged("the list of free pages is too long")
		return
	}
	for i := range count {
		p.claim(u64(numbers[8*i:]))
	}
}

// tree walks the pages of one bucket.
type tree struct {
	*pages
	visit     visitor
	ofBuckets bool   // the leaves hold buckets, not values
	previous  []byte // the last key met
	repeats   bool   // that was a branch's key, which the first entry below it repeats
}

func (t *tree) walk(page []byte, depth int) {
	if len(page) < pageHeaderSize || depth > maxDepth {
		t.damaged("a page is missing")
		return
	}
	kind, count := u16(page[8:]), u16(page[10:])
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > uint64(len(page)) {
		t.damaged("a page has a wrong header")
		return
	}
	for i := range count {
		element := page[pageHeaderSize+i*elementSize:] // its offsets count from here
		if kind == branchPage {
			t.checkOrder(t.span(element, u32(element), u32(element[4:])), true)
			t.walk(t.read(u64(element[8:])), depth+1)
			continue
		}
		offset, keySize, valueSize := u32(element[4:]), u32(element[8:]), u32(element[12:])
		if isBucket := u32(element)&1 != 0; isBucket != t.ofBuckets {
			t.damaged("an entry is of the wrong type")
		}
		if entry := t.span(element, offset, keySize+valueSize); entry != nil {
			t.checkOrder(entry[:keySize], false)
			t.visit(entry[:keySize], entry[keySize:])
		}
	}
}

func (t *tree) span(b []byte, offset, size uint64) []byte {
	if offset+size > uint64(len(b)) {
		t.damaged("an entry lies outside its page")
		return nil
	}
	return b[offset : offset+size]
}

// checkOrder checks that keys ascend, and that a branch names its child by the child's first key, as bbolt relies on both.
func (t *tree) checkOrder(key []byte, ofBranch bool) {
	if order := bytes.Compare(key, t.previous); order < 0 || (order == 0) != t.repeats {
		t.damaged("keys are out of order")
	}
	t.previous, t.repeats = key, ofBranch
}
