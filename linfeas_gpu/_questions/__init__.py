"""One public function a file, and the set-up that they share."""
