_target_: deepblip.datasets.authors_tumor.AuthorsTumor
