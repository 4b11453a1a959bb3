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

// guardScript reads the ID of a process group, and kills that group when its input ends. The input is a pipe from this
// process, so the command cannot outlive this process, even after a SIGKILL.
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
	// Ignore Ctrl-Z, since this process could not renew the lock while suspended. The command inherits that. SIGTTIN
	// and SIGTTOU are ignored only after its start, so that it does not inherit those.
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

// ownsTerminal reports whether this process is in the terminal's foreground. It is false if the output is a pipe, since
// the pipeline's other commands may want the terminal too.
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

// close stops the guard and takes the terminal back. Processes that a finished command left behind keep running.
func (g *group) close() {
	_ = g.guard.Process.Kill()
	_ = g.guard.Wait()
	if g.foreground {
		_ = unix.IoctlSetPointerInt(syscall.Stdin, unix.TIOCSPGRP, syscall.Getpgrp())
	}
}

// statusOf returns the exit status. As in shells, death by a signal gives 128 plus the signal's number.
func statusOf(state *os.ProcessState) int {
	if status := state.Sys().(syscall.WaitStatus); status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}
