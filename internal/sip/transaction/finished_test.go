package transaction

import "testing"

func TestHalfAKeyFindsNoFinishedTransaction(t *testing.T) {
	l := New(nil, nil, Settings{})
	defer l.Close()
	s := l.Shard("a")
	s.Do(func() {
		f := &s.finished[0]
		f.add(serverKey{1, 2}, []byte("200"), nil)
		if response, _, ok := f.find(serverKey{1, 2}); !ok || string(response) != "200" {
			t.Errorf("its own key found %q, %v", response, ok)
		}
		if response, _, ok := f.find(serverKey{1, 3}); ok {
			t.Errorf("another key found %q", response)
		}
	})
}
