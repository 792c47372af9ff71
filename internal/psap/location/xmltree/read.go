// Package xmltree reads and writes the small XML documents of PIDF-LO, HELD and LoST.
package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"mayday/internal/base/textfile"
)

// MaxDepth is how deep elements may nest. Reading stops at a deeper one.
const MaxDepth = 32

var (
	errTooDeep  = fmt.Errorf("the document is nested more than %d elements deep", MaxDepth)
	errNotXML   = errors.New("the document is not XML")
	errCutShort = errors.New("the document ends before its elements do")
)

// declaration matches the XML declaration, and captures the encoding that it names.
var declaration = regexp.MustCompile(`^\s*<\?xml\s(?:[^>]*?encoding\s*=\s*["']([^"'>]*))?[^>]*>`)

// Element is an XML element without its namespace. Senders misspell, omit and outdate namespaces, while the local
// names are distinct enough.
type Element struct {
	Name     string
	Children []*Element
	Closed   bool // its end tag was read

	attrs  []xml.Attr
	chars  []byte
	parent *Element
	depth  int
}

// Parse returns a nameless element that holds the document. With an error, it holds what came before the fault.
// Entities that the document declares are not expanded.
func Parse(doc []byte, maxSize int) (*Element, error) {
	root := new(Element)
	text, err := toUTF8(doc, maxSize)
	if err != nil {
		return root, err
	}
	// Skip the declaration: encoding/xml refuses all but version 1.0 in UTF-8.
	decoder := xml.NewDecoder(bytes.NewReader(text[len(declaration.Find(text)):]))
	decoder.Strict = false // a bare ampersand in a street name must not cost the position
	for current := root; ; {
		token, err := decoder.RawToken()
		switch {
		case errors.Is(err, io.EOF) && current == root:
			return root, nil
		case errors.Is(err, io.EOF):
			return root, errCutShort
		case err != nil:
			line, _ := decoder.InputPos() // the decoder's own message may quote a coordinate
			return root, fmt.Errorf("the document is not well-formed XML in line %d", line)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if current.depth == MaxDepth {
				return root, errTooDeep
			}
			current = current.open(token)
		case xml.EndElement:
			current = current.close(token.Name.Local)
		case xml.CharData:
			current.chars = append(current.chars, token...)
		}
	}
}

// ParseWhole returns the top element of a document that has no fault.
func ParseWhole(doc []byte, maxSize int) (*Element, error) {
	root, err := Parse(doc, maxSize)
	switch {
	case err != nil:
		return nil, err
	case len(root.Children) == 0:
		return nil, errNotXML
	}
	return root.Children[0], nil
}

// toUTF8 trusts the bytes over the XML declaration, which is often left unchanged when a document is recoded.
func toUTF8(doc []byte, maxSize int) ([]byte, error) {
	if len(doc) > maxSize {
		return nil, tooLarge(maxSize)
	}
	if utf8.Valid(doc) && bytes.IndexByte(doc, 0) < 0 {
		return bytes.TrimPrefix(doc, []byte("\ufeff")), nil
	}
	if declared := declaration.FindSubmatch(doc); declared != nil && !bytes.HasPrefix(bytes.ToLower(declared[1]), []byte("utf")) {
		if charset, err := htmlindex.Get(string(declared[1])); err == nil {
			return charset.NewDecoder().Bytes(doc)
		}
	}
	r, err := textfile.NewReader(bytes.NewReader(doc))
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(r, int64(maxSize)+1))
	switch {
	case len(text) > maxSize:
		return nil, tooLarge(maxSize)
	case len(text) > 0:
		return text, nil // parsing finds out whether what came before an error is whole
	}
	return nil, err
}

func tooLarge(maxSize int) error {
	return fmt.Errorf("the document is larger than %d KiB", maxSize>>10)
}

func (e *Element) open(tag xml.StartElement) *Element {
	child := &Element{Name: tag.Name.Local, attrs: tag.Attr, parent: e, depth: e.depth + 1}
	e.Children = append(e.Children, child)
	return child
}

// close ends the nearest open element of that name and returns its parent. A stray end tag changes nothing.
func (e *Element) close(name string) *Element {
	open := e
	if !open.Is(name) {
		open = e.Ancestor(name)
		if open == nil {
			return e
		}
	}
	open.Closed = true
	return open.parent
}

// Is reports whether the element has that name, in any letter case.
func (e *Element) Is(name string) bool { return strings.EqualFold(e.Name, name) }

// Ancestor returns the nearest enclosing element of that name, or nil.
func (e *Element) Ancestor(name string) *Element {
	for e = e.parent; e != nil && !e.Is(name); {
		e = e.parent
	}
	return e
}

// Find returns the first element of that name within e, or nil. The methods below take nil as an empty element.
func (e *Element) Find(name string) *Element {
	if e == nil {
		return nil
	}
	for _, child := range e.Children {
		if child.Is(name) {
			return child
		}
		if found := child.Find(name); found != nil {
			return found
		}
	}
	return nil
}

// All returns the children of that name.
func (e *Element) All(name string) (found []*Element) {
	if e == nil {
		return nil
	}
	for _, child := range e.Children {
		if child.Is(name) {
			found = append(found, child)
		}
	}
	return found
}

// Text returns the element's own characters with white space collapsed.
func (e *Element) Text() string {
	if e == nil {
		return ""
	}
	return strings.Join(strings.Fields(string(e.chars)), " ")
}

// Attr returns the value of an attribute, or the empty string.
func (e *Element) Attr(name string) string {
	if e == nil {
		return ""
	}
	for _, attr := range e.attrs {
		if strings.EqualFold(attr.Name.Local, name) {
			return strings.TrimSpace(attr.Value)
		}
	}
	return ""
}

// Flag returns the value of a boolean attribute (XML Schema 3.2.2).
func (e *Element) Flag(name string) bool {
	value := e.Attr(name)
	return value == "1" || strings.EqualFold(value, "true")
}
