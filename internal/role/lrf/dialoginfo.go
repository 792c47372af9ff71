package lrf

import (
	"encoding/xml"
	"slices"
	"strings"

	"golang.org/x/net/html/charset"

	"mayday/internal/ims"
)

const (
	dialogInfoType = "application/dialog-info+xml"
	// maxDialogs is how many early dialogs of one call are told apart.
	maxDialogs = 32
)

// dialogInfo is a dialog information document (RFC 4235 section 4).
type dialogInfo struct {
	XMLName xml.Name `xml:"dialog-info"`
	Version uint64   `xml:"version,attr"`
	State   string   `xml:"state,attr"` // full or partial
	Dialogs []struct {
		ID     string `xml:"id,attr"`
		CallID string `xml:"call-id,attr"`
		State  string `xml:"state"`
	} `xml:"dialog"`
}

func parseDialogInfo(body string) (info dialogInfo, err error) {
	decoder := xml.NewDecoder(strings.NewReader(body))
	decoder.CharsetReader = charset.NewReaderLabel
	err = decoder.Decode(&info)
	return info, err
}

// dialogState is what the documents of one subscription add up to (RFC 4235 4.3).
type dialogState struct {
	version uint64   // the lowest that the next document may have
	live    []string // the ids of the call's dialogs that have not ended
	listed  bool     // whether any of the call's dialogs was ever in a document
}

func (s *dialogState) up() bool { return len(s.live) > 0 }

func (s *dialogState) ended() bool { return s.listed && !s.up() }

// apply takes a document, unless a later one has overtaken it. A notifier may report other calls too.
func (s *dialogState) apply(info dialogInfo, callID string) {
	if info.Version < s.version {
		return
	}
	s.version = info.Version
	if info.State != "partial" {
		s.live = nil
	}
	for _, d := range info.Dialogs {
		if d.CallID != "" && d.CallID != callID {
			continue
		}
		s.listed = true
		s.live = slices.DeleteFunc(s.live, func(id string) bool { return id == d.ID })
		if strings.TrimSpace(d.State) != ims.StateTerminated && len(s.live) < maxDialogs {
			s.live = append(s.live, d.ID)
		}
	}
}
