package xmltree

import (
	"bytes"
	"encoding/xml"
)

// New returns an element to be written. Its name is written as given, with any prefix. Nil children are left out.
func New(name string, children ...*Element) *Element { return (&Element{Name: name}).Add(children...) }

// Leaf returns an element that holds text, or nil if the text is empty.
func Leaf(name, text string) *Element {
	if text == "" {
		return nil
	}
	return &Element{Name: name, chars: []byte(text)}
}

// Add appends the children that are not nil, and returns e.
func (e *Element) Add(children ...*Element) *Element {
	for _, child := range children {
		if child != nil {
			e.Children = append(e.Children, child)
		}
	}
	return e
}

// With adds an attribute unless its value is empty, and returns e, which may be nil.
func (e *Element) With(name, value string) *Element {
	if e != nil && value != "" {
		e.attrs = append(e.attrs, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
	return e
}

// Document returns the element as a document in UTF-8.
func (e *Element) Document() []byte {
	doc := bytes.NewBufferString(xml.Header)
	e.write(doc)
	return append(doc.Bytes(), '\n')
}

func (e *Element) write(doc *bytes.Buffer) {
	doc.WriteString("<" + e.Name)
	for _, attr := range e.attrs {
		doc.WriteString(" " + attr.Name.Local + `="`)
		_ = xml.EscapeText(doc, []byte(attr.Value)) // a buffer does not fail
		doc.WriteByte('"')
	}
	doc.WriteByte('>')
	_ = xml.EscapeText(doc, e.chars)
	for _, child := range e.Children {
		child.write(doc)
	}
	doc.WriteString("</" + e.Name + ">")
}
