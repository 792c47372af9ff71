package lrf

import "fmt"

// Held returns how many entries the LRF's tables have beside its calls, and how many numbers its default pool has free.
func (l *LRF) Held() (references, subscriptions, free int) {
	cs := l.calls
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.byToken.Len() + len(cs.byNumber), cs.subscriptions.Len(), len(cs.otherPool.free)
}

// MaxSubscriptions is how many queries for one call are followed at a time.
const MaxSubscriptions = maxSubscriptions

// Document returns a dialog information document. It takes dialogs' ids and states in turn.
func Document(version int, state string, dialogs ...string) string {
	text := fmt.Sprintf(`<dialog-info xmlns="urn:ietf:params:xml:ns:dialog-info" version="%d" state=%q entity="sip:a@b">`, version, state)
	for i := 0; i < len(dialogs); i += 2 {
		text += fmt.Sprintf(`<dialog id=%q><state>%s</state></dialog>`, dialogs[i], dialogs[i+1])
	}
	return text + "</dialog-info>"
}
