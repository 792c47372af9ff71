//go:build long && linux && !guest

package vm

import _ "mayday/internal/cli" // so that a change to the program is not answered from the test cache
