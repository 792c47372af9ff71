// Package migrate turns stored values of format 1 into format 2, so that their owners need know only the latter.
//
// It is frozen. It describes records that have already been written, and must not follow changes in their owners.
package migrate

import (
	"fmt"

	"mayday/internal/base/codec"
	"mayday/internal/state/store"
)

// Restore hands a record to its owner in format 2. The store keeps the old value until the owner next saves it.
func Restore(r store.Record, owner func(key string, value []byte) error) error {
	value, err := Value(r)
	if err != nil {
		return err
	}
	return owner(r.Key, value)
}

// Value returns a record's value in format 2. It leaves alone a value that has a header, a removal (a nil value), and
// a kind that has only ever had one form.
func Value(r store.Record) ([]byte, error) {
	layout := layoutOf(r.Kind)
	if layout == nil || r.Value == nil || codec.FormatOf(r.Value) != 1 {
		return r.Value, nil
	}
	in := &reader{data: r.Value}
	value := codec.Encode(func(out *codec.Coder) { layout(converter{in, out}) })
	if in.damaged {
		return nil, fmt.Errorf("format 1: %w", codec.ErrDamaged)
	}
	return value, nil
}
