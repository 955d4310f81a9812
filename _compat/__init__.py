"""What is kept only for programs and files of earlier releases. No current feature rests on it."""
