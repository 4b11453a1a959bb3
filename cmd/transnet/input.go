package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"
)

func openFile(name string) (*os.File, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, usagef("%v", err)
	}
	if info, err := file.Stat(); err == nil && info.IsDir() {
		file.Close()
		return nil, usagef("%s is a folder, not a file", name)
	}
	return file, nil
}

// parseFile parses the named file, or standard input for "-". It reads one byte past limit, for parse to refuse.
func parseFile[T any](ctx context.Context, flag, name string, limit int64, parse func([]byte) (T, error)) (parsed T, err error) {
	file := os.Stdin
	if name != "-" {
		if file, err = openFile(name); err != nil {
			return parsed, fmt.Errorf("--%s: %w", flag, err)
		}
		defer file.Close()
	}
	text, err := io.ReadAll(io.LimitReader(interruptible(ctx, file), limit+1))
	if err == nil {
		parsed, err = parse(text)
	}
	if err != nil {
		return parsed, fmt.Errorf("--%s %s: %w", flag, listed(name), err)
	}
	return parsed, nil
}

// interruptible wraps a file so that a read which blocks on a pipe or terminal fails when ctx ends.
func interruptible(ctx context.Context, file *os.File) io.Reader {
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return file
	}
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() { // ends with the input, or with the process
		_, err := io.Copy(w, file)
		w.CloseWithError(err)
	}()
	return r
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }
