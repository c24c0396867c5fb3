// Package scopelog turns what one library package logs into the command's own messages.
package scopelog

import (
	"fmt"

	"github.com/pion/logging"
)

// Factory passes the Info and Warn lines of one scope to two functions. Other levels and
// scopes go to pion's default logger.
type Factory struct {
	Scope      string
	Info, Warn func(text string)
}

// NewLogger implements logging.LoggerFactory.
func (f Factory) NewLogger(scope string) logging.LeveledLogger {
	standard := logging.NewDefaultLoggerFactory().NewLogger(scope)
	if scope != f.Scope {
		return standard
	}
	return logger{LeveledLogger: standard, to: f}
}

type logger struct {
	logging.LeveledLogger
	to Factory
}

func (l logger) Info(text string)                 { l.to.Info(text) }
func (l logger) Infof(format string, args ...any) { l.to.Info(fmt.Sprintf(format, args...)) }
func (l logger) Warn(text string)                 { l.to.Warn(text) }
func (l logger) Warnf(format string, args ...any) { l.to.Warn(fmt.Sprintf(format, args...)) }
