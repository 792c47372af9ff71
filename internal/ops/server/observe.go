package server

import (
	"fmt"

	"mayday/internal/node"
	"mayday/internal/ops/admin"
	"mayday/internal/ops/hep"
	"mayday/internal/state/record"
)

// startObservers starts what the roles report to. Without an admin or a records section nobody reads a record, and so
// none is made.
func (s *Server) startObservers() (err error) {
	c := s.config
	settings := record.JournalSettings{Files: c.Records, Log: s.options.Log}
	if c.Admin != nil {
		s.metrics = admin.NewMetrics()
		settings.Written = s.metrics.Count
	}
	if c.Admin != nil || c.Records != nil {
		s.journal = record.OpenJournal(settings)
	}
	if c.HEP == nil {
		return nil
	}
	s.hep, err = hep.Start(*c.HEP)
	if err != nil {
		return fmt.Errorf("hep: %w", err)
	}
	return nil
}

// observer returns what takes the roles' accounts of requests, or nil if nobody wants them.
func (s *Server) observer() func(record.Call) {
	if s.journal == nil {
		return s.options.Observe
	}
	return func(c record.Call) {
		s.journal.Add(c)
		if s.options.Observe != nil {
			s.options.Observe(c)
		}
	}
}

// tracer returns what sees the roles' messages, or nil if nobody wants them.
func (s *Server) tracer() func(node.Message) {
	if s.options.Trace == nil && s.hep == nil {
		return nil
	}
	return func(m node.Message) {
		if s.options.Trace != nil {
			s.options.Trace(m.Role, m.Flow, m.Sent, m.Data)
		}
		if s.hep != nil && !m.FromOwnRole { // such a message was exported when it was sent
			s.hep.Trace(m.Flow, m.Sent, m.Data)
		}
	}
}
