package guard

import (
	"strings"
	"testing"
)

func faulty() { panic("tel:+431") }

func TestAPanicBecomesAnErrorThatSaysWhereAndQuotesNothing(t *testing.T) {
	if err := Do(faulty); err == nil || !strings.Contains(err.Error(), "guard.faulty, line 8") || strings.Contains(err.Error(), "+431") {
		t.Errorf("got %v", err)
	}
	if n, err := Call(func() (int, error) { return 1, nil }); n != 1 || err != nil {
		t.Errorf("got %d, %v", n, err)
	}
}
