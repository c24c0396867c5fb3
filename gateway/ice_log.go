package gateway

import (
	"strings"

	"github.com/pion/logging"
)

// discreetLogs is the LoggerFactory for pion's WebRTC stack, whose ICE agent writes the
// peer's password at the debug level.
type discreetLogs struct{ logging.LoggerFactory }

func (f discreetLogs) NewLogger(scope string) logging.LeveledLogger {
	return discreetLogger{f.LoggerFactory.NewLogger(scope)}
}

type discreetLogger struct{ logging.LeveledLogger }

// Debugf leaves out the values of a message that names a password.
func (l discreetLogger) Debugf(format string, args ...any) {
	if strings.Contains(format, "Pwd") {
		subject, _, _ := strings.Cut(format, ":")
		l.Debug(subject)
		return
	}
	l.LeveledLogger.Debugf(format, args...)
}
