//go:build unix

package child

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

var passedOn = []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2}

// guardScript is told a group, and kills it when its input ends, which is when this process has died, even of SIGKILL.
const guardScript = `trap '' HUP INT TERM; read group || exit; read _; kill -s KILL -- "-$group"`

// A group is the process group that a command leads.
type group struct {
	id         int
	guard      *exec.Cmd
	toGuard    io.WriteCloser
	foreground bool // it has been given the terminal
}

func start(command *exec.Cmd) (_ *group, err error) {
	g := &group{guard: exec.Command("/bin/sh", "-c", guardScript), foreground: ownsTerminal()}
	g.guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if g.toGuard, err = g.guard.StdinPipe(); err == nil {
		err = g.guard.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("starting a shell to watch over the command: %w", err)
	}
	// A suspended process could not renew what lets its command run. The command inherits only the first of these.
	signal.Ignore(syscall.SIGTSTP)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Foreground: g.foreground}
	err = command.Start()
	signal.Ignore(syscall.SIGTTIN, syscall.SIGTTOU)
	if err != nil {
		g.close()
		return nil, err
	}
	g.id = command.Process.Pid
	fmt.Fprintln(g.toGuard, g.id)
	return g, nil
}

// ownsTerminal is false in a pipeline, whose other commands may want the terminal too.
func ownsTerminal() bool {
	inFront, errTerminal := unix.IoctlGetInt(syscall.Stdin, unix.TIOCGPGRP)
	output, errOutput := os.Stdout.Stat()
	return errTerminal == nil && errOutput == nil && inFront == syscall.Getpgrp() && output.Mode()&os.ModeNamedPipe == 0
}

func (g *group) signal(sig os.Signal) {
	_ = syscall.Kill(-g.id, sig.(syscall.Signal))
	_ = syscall.Kill(-g.id, syscall.SIGCONT) // in case it waits for the terminal
}

func (g *group) terminate() { g.signal(syscall.SIGTERM) }

// close leaves alone whatever a command that has ended by itself has left running.
func (g *group) close() {
	_ = g.guard.Process.Kill()
	_ = g.guard.Wait()
	if g.foreground {
		_ = unix.IoctlSetPointerInt(syscall.Stdin, unix.TIOCSPGRP, syscall.Getpgrp())
	}
}

// statusOf counts a signal as shells do.
func statusOf(state *os.ProcessState) int {
	if status := state.Sys().(syscall.WaitStatus); status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}
