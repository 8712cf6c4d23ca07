// Package domainxml reads libvirt's domain XML, for Xen.
//
// It tells what a text says of its guest in the terms of xl.cfg, as libvirt's Xen driver does, so that one
// set of rules judges both formats. It edits a text in place, so that what it does not know reaches libvirt unchanged.
package domainxml

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"libvirt.org/go/libvirtxml"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
)

// maxDepth limits the nesting of elements.
const maxDepth = 64

// Domain is a text that has been read. It does not change.
type Domain struct {
	file, text string
	elements   []element
	libvirtxml.Domain
}

// element is where one lies in the text. open is the end of its start tag.
type element struct {
	path             string
	start, open, end int
}

// Is reports whether a text is XML, which no xl.cfg can be.
func Is(text string) bool { return strings.HasPrefix(strings.TrimLeft(text, "\ufeff \t\r\n"), "<") }

// Parse is Read for text that has no file name.
func Parse(text string) (*Domain, error) { return Read("domain XML", strings.NewReader(text)) }

// Read reads a text of at most xlcfg.MaxBytes. Its errors give the file's name, the line and the cause.
func Read(file string, r io.Reader) (*Domain, error) {
	text, err := textfile.Read(file, r, xlcfg.MaxBytes)
	if err != nil {
		return nil, err
	}
	d := &Domain{file: file, text: strings.TrimSpace(string(text)) + "\n"}
	// Blank lines stay, so that errors give the file's own lines.
	lead := strings.Repeat("\n", bytes.Count(text[:len(text)-len(bytes.TrimLeft(text, " \t\n"))], []byte("\n")))
	d.text = lead + d.text
	if err := d.scan(); err != nil {
		return nil, err
	}
	decoder := d.decoder()
	if err := decoder.Decode(&d.Domain); err != nil {
		return nil, d.errorAt(int(decoder.InputOffset()), "%w", err)
	}
	if d.Type != "xen" {
		return nil, d.errorIn("domain", "the domain's type is %.40q, and must be \"xen\"", d.Type)
	}
	return d, nil
}

// decoder takes any encoding that the text declares for UTF-8, to which it has been turned.
func (d *Domain) decoder() *xml.Decoder {
	decoder := xml.NewDecoder(strings.NewReader(d.text))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return decoder
}

// scan finds the elements, and checks that the text is one whole domain.
func (d *Domain) scan() error {
	var open []int
	for decoder := d.decoder(); ; {
		start := int(decoder.InputOffset())
		token, err := decoder.Token()
		if syntax, is := errors.AsType[*xml.SyntaxError](err); is {
			return textfile.Errorf(d.file, syntax.Line, "%s", syntax.Msg)
		} else if errors.Is(err, io.EOF) && len(d.elements) > 0 {
			return nil
		} else if err != nil {
			return d.errorAt(start, "there is no <domain>: %w", err)
		}
		switch token := token.(type) {
		case xml.Directive:
			return d.errorAt(start, "a DOCTYPE is not allowed")
		case xml.CharData:
			if len(open) == 0 && len(bytes.TrimSpace(token)) > 0 {
				return d.errorAt(int(decoder.InputOffset())-len(bytes.TrimLeft(token, " \t\n")), "there is text outside <domain>")
			}
		case xml.StartElement:
			path := token.Name.Local
			switch {
			case len(open) == maxDepth:
				return d.errorAt(start, "elements are nested more than %d deep", maxDepth)
			case len(open) > 0:
				path = d.elements[open[len(open)-1]].path + "/" + path
			case path != "domain" || len(d.elements) > 0:
				return d.errorAt(start, "expected one <domain>, and found <%.40s>", path)
			}
			open, d.elements = append(open, len(d.elements)), append(d.elements, element{path, start, int(decoder.InputOffset()), 0})
		case xml.EndElement:
			d.elements[open[len(open)-1]].end, open = int(decoder.InputOffset()), open[:len(open)-1]
		}
	}
}

func (d *Domain) errorAt(offset int, format string, args ...any) error {
	return textfile.Errorf(d.file, 1+strings.Count(d.text[:min(max(offset, 0), len(d.text))], "\n"), format, args...)
}

// errorIn is about the first element at a path, or else about the domain.
func (d *Domain) errorIn(path, format string, args ...any) error {
	for _, e := range d.elements {
		if e.path == path {
			return d.errorAt(e.start, format, args...)
		}
	}
	return d.errorAt(d.elements[0].start, format, args...)
}

// String returns the text, in UTF-8 and with no declaration that could say otherwise.
func (d *Domain) String() string {
	text := strings.TrimSpace(d.text)
	if strings.HasPrefix(text, "<?xml ") {
		_, text, _ = strings.Cut(text, "?>")
	}
	return strings.TrimSpace(text) + "\n"
}
