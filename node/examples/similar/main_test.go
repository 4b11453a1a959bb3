package main

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/trans-net/transnet/node"
)

var alone = node.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}}

// paint saves a picture of a sky above a ground.
func paint(t *testing.T, path string, width int, sky, ground color.RGBA) {
	t.Helper()
	picture := image.NewRGBA(image.Rect(0, 0, width, width))
	draw.Draw(picture, picture.Rect, image.NewUniform(ground), image.Point{}, draw.Src)
	draw.Draw(picture, image.Rect(0, 0, width, width/2), image.NewUniform(sky), image.Point{}, draw.Src)
	var encoded bytes.Buffer
	if filepath.Ext(path) == ".jpg" {
		_ = jpeg.Encode(&encoded, picture, nil)
	} else {
		_ = png.Encode(&encoded, picture)
	}
	save(t, path, encoded.Bytes())
}

func save(t *testing.T, path string, data []byte) {
	t.Helper()
	_ = os.MkdirAll(filepath.Dir(path), 0o755)
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
}

func TestFindsThePicturesThatLookAlike(t *testing.T) {
	blue, green := color.RGBA{60, 120, 240, 255}, color.RGBA{40, 160, 40, 255}
	folder := t.TempDir()
	meadow, lawn := filepath.Join(folder, "meadow.png"), filepath.Join(folder, "garden", "lawn.jpg")
	paint(t, meadow, 200, blue, green)
	paint(t, lawn, 90, blue, color.RGBA{70, 190, 60, 255})
	paint(t, filepath.Join(folder, "upside-down.png"), 200, green, blue)
	for i := range 30 {
		paint(t, filepath.Join(folder, fmt.Sprintf("sunset-%d.png", i)), 16, color.RGBA{250, uint8(5 * i), 30, 255}, color.RGBA{A: 255})
	}
	save(t, filepath.Join(folder, "notes.txt"), []byte("not a picture"))
	whole, _ := os.ReadFile(meadow)
	save(t, filepath.Join(folder, "torn.png"), whole[:len(whole)/2])

	thumbnail := filepath.Join(t.TempDir(), "thumbnail.jpg")
	paint(t, thumbnail, 32, blue, green)
	var stdout, stderr strings.Builder
	if err := run(t.Context(), alone, folder, thumbnail, 2, &stdout, &stderr); err != nil {
		t.Fatal(err)
	}

	var first, second string
	var near, far float64
	if _, err := fmt.Sscanf(stdout.String(), "%f %q\n%f %q\n", &near, &first, &far, &second); err != nil ||
		first != meadow || second != lawn || near > 0.1 || far < 0.2 {
		t.Errorf("found\n%s(%v)", &stdout, err)
	}
	if got := stderr.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "torn.png") {
		t.Errorf("warned %q", got)
	}
}

func TestSaysWhenAFolderHasNoPictures(t *testing.T) {
	picture := filepath.Join(t.TempDir(), "black.png")
	paint(t, picture, 1, color.RGBA{}, color.RGBA{})
	err := run(t.Context(), alone, t.TempDir(), picture, 1, io.Discard, io.Discard)
	if err == nil || !strings.Contains(err.Error(), "no JPEG, PNG or GIF") {
		t.Errorf("got %v", err)
	}
}
